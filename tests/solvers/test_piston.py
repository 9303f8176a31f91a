from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from ukiyo.solvers.gas import wall_state
from ukiyo.solvers.piston import Deck, simulate


def convergence(deck, oracle, grids=(200, 400, 800, 1600)):
    """The largest error in u on each grid, and the order between each grid and the next."""
    exact = oracle(deck, simulate(deck).t)
    errors = np.array([abs(simulate(replace(deck, cells=n, dt=0.4 / n)).u - exact).max() for n in grids])
    print("errors", errors, "orders", orders := np.log2(errors[:-1] / errors[1:]))
    return errors, orders


def test_the_default_deck_is_the_papers_case(simple_wave):
    history = simulate(Deck())
    assert history.t.tolist() == [row / 100 for row in range(101)]
    assert history.u[-1] == pytest.approx(0.490681307, abs=1e-6)
    assert history.u == pytest.approx(simple_wave(Deck(), history.t), abs=1e-6)


def test_velocity_and_pressure_belong_to_the_times_of_their_rows():
    history = simulate(Deck(output_interval=1e-3))
    assert (history.u[0], history.v[0], history.p[0]) == pytest.approx((0, 0, 2))
    assert history.v == pytest.approx(np.gradient(history.u, history.t, edge_order=2), abs=1e-5)
    assert history.p == pytest.approx(2 * (1 - 0.2 * history.v / (2.8 / 1.225) ** 0.5) ** 7, abs=1e-4)


@pytest.mark.parametrize("back_pressure", [0, 3], ids=["outward", "inward"])
def test_the_scheme_is_of_second_order(back_pressure, simple_wave):
    deck = Deck(back_pressure=back_pressure)
    assert np.sign(simulate(deck).u[-1]) == np.sign(deck.p0 - back_pressure)
    errors, orders = convergence(deck, simple_wave)
    assert errors[1] < 1e-6
    assert orders.min() > 1.9


@pytest.mark.parametrize("back_pressure", [0, 2.5], ids=["outward", "inward"])
def test_the_scheme_is_of_second_order_after_the_wave_reflects(back_pressure, lagrangian, simple_wave):
    deck = Deck(back_pressure=back_pressure, end_time=3)
    history = simulate(deck)
    assert abs(history.u - simple_wave(deck, history.t)).max() > 0.01  # the reflection matters
    errors, orders = convergence(deck, lagrangian)
    assert errors[1] < 1e-5
    assert orders.min() > 1.7


@pytest.mark.parametrize(
    "changes",
    [{"cs": -0.5, "ks": -0.4}, {"gamma": 5 / 3, "rho0": 2, "p0": 1, "ms": 0.5}, {"cells": 333}, {"v0": 0.3}],
    ids=str,
)
def test_other_decks_follow_the_exact_motion(changes, simple_wave):
    deck = Deck(**changes)
    history = simulate(deck)
    assert history.u == pytest.approx(simple_wave(deck, history.t), abs=1e-4)


def test_a_piston_lighter_than_one_cell_of_gas_is_stable(simple_wave):
    deck = Deck(ms=1e-3)
    history = simulate(deck)
    assert history.u == pytest.approx(simple_wave(deck, history.t), abs=1e-3)


def test_a_shock_and_its_reflection_have_their_exact_pressures():
    history = simulate(Deck(ms=1e12, v0=-1, dt=2.5e-4, end_time=0.72))
    first = wall_state(1.225, 2.0, 1.0, 1.4)
    third = wall_state(*wall_state(*first, 1.0, 1.4), 1.0, 1.4)  # off the wall, then off the piston
    assert history.p[10:60] == pytest.approx(first[1], rel=1e-3)
    assert history.p[-1] == pytest.approx(third[1], rel=5e-3)


def test_a_balanced_piston_stays_at_rest():
    assert abs(simulate(Deck(back_pressure=2)).u).max() < 1e-14


@pytest.mark.parametrize("key", ["cs", "ks", "p0"])
def test_the_displacement_is_smooth_in_the_parameters(key):
    values = getattr(Deck(), key) + np.linspace(-0.02, 0.02, 41)
    u = np.array([simulate(Deck(**{key: value})).u[-1] for value in values])
    jitter = abs(u - Polynomial.fit(values, u, 5)(values)).max()
    print("jitter", jitter)
    assert jitter < 1e-8


def test_rows_need_not_fall_on_steps_and_the_last_is_at_the_end(simple_wave):
    deck = Deck(dt=7e-4, output_interval=0.1, end_time=0.25)
    history = simulate(deck)
    assert history.t.tolist() == [0, 0.1, 0.2, 0.25]
    assert history.u == pytest.approx(simple_wave(deck, history.t), abs=1e-6)
