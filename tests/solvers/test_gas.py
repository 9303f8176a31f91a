import numpy as np
import pytest

from ukiyo.solvers.gas import limited_slope, roe_flux, wall_state

GAMMA = 1.4


def euler_flux(rho, u, v, w, p):
    enthalpy = GAMMA / (GAMMA - 1) * p + rho * (u * u + v * v + w * w) / 2
    return np.array([rho * u, rho * u * u + p, rho * u * v, rho * u * w, enthalpy * u])


def test_the_limiter_keeps_a_straight_line_and_flattens_a_peak():
    assert limited_slope(-0.3, -0.3) == pytest.approx(-0.3)
    assert limited_slope(1.0, -2.0) == limited_slope(0.0, 0.0) == 0


def test_roes_flux_between_equal_states_is_eulers():
    state = (1.2, 0.3, -0.4, 0.5, 2.0)
    assert roe_flux(state, state, GAMMA) == pytest.approx(euler_flux(*state))


def test_roes_flux_in_supersonic_flow_is_that_of_the_upwind_side():
    left, right = (1.2, 4.0, -0.4, 0.5, 2.0), (0.7, 3.5, 0.2, -0.9, 1.1)
    assert roe_flux(left, right, GAMMA) == pytest.approx(euler_flux(*left))
    left, right = (1.2, -4.0, -0.4, 0.5, 2.0), (0.7, -3.5, 0.2, -0.9, 1.1)
    assert roe_flux(left, right, GAMMA) == pytest.approx(euler_flux(*right))


def test_roes_flux_holds_a_shear_layer_still():
    flux = roe_flux((1.0, 0.0, 1.0, 2.0, 3.0), (0.2, 0.0, -1.0, 0.5, 3.0), GAMMA)
    assert flux == pytest.approx((0, 3, 0, 0, 0))


def test_an_expansion_shock_cannot_stand_still():
    dense, thin = (8 / 3, 0.75 * GAMMA**0.5, 0.0, 0.0, 4.5), (1.0, 2 * GAMMA**0.5, 0.0, 0.0, 1.0)
    assert euler_flux(*dense) == pytest.approx(euler_flux(*thin))
    assert roe_flux(dense, thin, GAMMA)[0] > 1.01 * euler_flux(*dense)[0]


def test_gas_that_strikes_a_wall_obeys_the_shock_relations():
    assert wall_state(1.0, 1.0, 1.25 * GAMMA**0.5, GAMMA) == pytest.approx((8 / 3, 4.5))  # Mach 2


def test_gas_that_leaves_a_wall_keeps_its_entropy_and_its_riemann_invariant():
    rho, p = wall_state(1.0, 1.0, -0.8, GAMMA)
    assert p == pytest.approx(rho**GAMMA)
    assert 5 * (GAMMA * p / rho) ** 0.5 == pytest.approx(5 * GAMMA**0.5 - 0.8)


def test_a_wall_that_outruns_the_gas_feels_a_vacuum():
    assert wall_state(1.0, 1.0, -10.0, GAMMA) == (0, 0)
