"""Dynamics of a perfect gas at one face, on scalars, for solvers of any dimension.

Velocities are in the frame of the face: `u` along its normal, `v` and `w` across it.
"""

from math import sqrt

from .jit import inline

State = tuple[float, float, float, float, float]
"""Density, u, v, w, pressure."""

Flux = tuple[float, float, float, float, float]
"""Of mass, of momentum along u, v and w, of energy."""

ENTROPY_FIX = 0.1
"""Acoustic waves slower than this fraction of the speed of sound get extra dissipation."""


@inline
def limited_slope(behind: float, ahead: float) -> float:
    """Van Albada's mean of two slopes: smooth where they agree in sign, zero where they do not."""
    return max(behind * ahead, 0.0) * (behind + ahead) / (behind * behind + ahead * ahead + 1e-300)


@inline
def sound_speed(rho: float, p: float, gamma: float) -> float:
    return sqrt(gamma * p / rho)


@inline
def roe_flux(left: State, right: State, gamma: float) -> Flux:
    """Roe's flux from left to right, with Harten's entropy fix."""
    rho_l, u_l, v_l, w_l, p_l = left
    rho_r, u_r, v_r, w_r, p_r = right
    enthalpy_l, enthalpy_r = _enthalpy(left, gamma), _enthalpy(right, gamma)

    # Roe's averages weigh each side by the root of its density.
    rho = sqrt(rho_l * rho_r)
    scale = 1.0 / (rho_l + 2.0 * rho + rho_r)
    weight_l, weight_r = (rho_l + rho) * scale, (rho_r + rho) * scale
    u = weight_l * u_l + weight_r * u_r
    v = weight_l * v_l + weight_r * v_r
    w = weight_l * w_l + weight_r * w_r
    h = (weight_l * enthalpy_l * rho_r + weight_r * enthalpy_r * rho_l) * (1.0 / (rho_l * rho_r))
    kinetic = 0.5 * (u * u + v * v + w * w)
    square = (gamma - 1.0) * (h - kinetic)
    a = sqrt(square)
    slowness = a * (1.0 / square)  # here and in h, a reciprocal need not wait for the root

    # Each wave's strength, times its speed.
    pressure_jump, velocity_jump = (p_r - p_l) * slowness * slowness, rho * (u_r - u_l) * slowness
    backward = _fixed_speed(u * slowness - 1.0) * a * 0.5 * (pressure_jump - velocity_jump)
    forward = _fixed_speed(u * slowness + 1.0) * a * 0.5 * (pressure_jump + velocity_jump)
    entropy = abs(u) * (rho_r - rho_l - pressure_jump)
    shear_v, shear_w = abs(u) * rho * (v_r - v_l), abs(u) * rho * (w_r - w_l)

    mass, push = backward + entropy + forward, a * (forward - backward)
    energy = h * (backward + forward) + u * push + kinetic * entropy + v * shear_v + w * shear_w
    flow_l, flow_r = rho_l * u_l, rho_r * u_r
    return (
        0.5 * (flow_l + flow_r - mass),
        0.5 * (flow_l * u_l + p_l + flow_r * u_r + p_r - mass * u - push),
        0.5 * (flow_l * v_l + flow_r * v_r - mass * v - shear_v),
        0.5 * (flow_l * w_l + flow_r * w_r - mass * w - shear_w),
        0.5 * (enthalpy_l * u_l + enthalpy_r * u_r - energy),
    )


@inline
def wall_state(rho: float, p: float, approach: float, gamma: float) -> tuple[float, float]:
    """Density and pressure on a wall: the exact solution of the fluid-structure Riemann problem.

    `approach` is the speed of the gas towards the wall, relative to it. If it is positive a shock leaves the
    wall, otherwise a rarefaction, which ends in a vacuum if the wall outruns the gas.
    """
    a = sound_speed(rho, p, gamma)
    if approach > 0.0:
        half = 0.25 * (gamma + 1.0) * approach
        shock = half + sqrt(half * half + a * a)  # its speed through the oncoming gas
        return rho * shock / (shock - approach), p + rho * shock * approach
    cooling = max(1.0 + 0.5 * (gamma - 1.0) * approach / a, 0.0)
    thinning = cooling ** (2.0 / (gamma - 1.0))
    return rho * thinning, p * thinning * cooling * cooling


@inline
def _enthalpy(state: State, gamma: float) -> float:
    """Total enthalpy in a unit of volume."""
    rho, u, v, w, p = state
    return gamma / (gamma - 1.0) * p + 0.5 * rho * (u * u + v * v + w * w)


@inline
def _fixed_speed(mach: float) -> float:
    """The absolute value, rounded off near zero so that no expansion shock can stand still."""
    shortfall = max(ENTROPY_FIX - abs(mach), 0.0)
    return abs(mach) + shortfall * shortfall * (0.5 / ENTROPY_FIX)
