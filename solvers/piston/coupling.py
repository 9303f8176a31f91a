"""The time loop. The gas lives at whole steps, and the piston's velocity half a step ahead."""

from enum import IntEnum
from math import sqrt
from typing import NamedTuple

from ..jit import kernel, routine
from .deck import FEWEST_CELLS, REST
from .fluid import (
    Array,
    apply_fluxes,
    count_faults,
    cover,
    on_piston,
    reconstruct,
    set_fluxes,
    set_piston_flux,
    uncover,
)


class Constants(NamedTuple):
    """The numbers of a deck, in a form that numba accepts."""

    ms: float
    cs: float
    ks: float
    v0: float
    back_pressure: float
    gamma: float
    length: float
    dx: float
    dt: float


class Outcome(IntEnum):
    FINISHED = 0
    UNPHYSICAL = 1
    TOO_FAST = 2
    LEFT_GRID = 3
    HIT_WALL = 4


@kernel
def march(c: Constants, content: Array, state: Array, work: Array, record: Array) -> tuple[int, int, int]:
    """Fill `record` (steps + 1, 3) with u, v and p, starting from the same `content` in every cell.

    `work` is room for three more arrays like `state`. Returns the outcome, the last step that was recorded
    and the last cell; `state` is left as it was then.
    """
    slope, flux, trial = work[0], work[1], work[2]
    u, v = 0.0, c.v0
    last = int(REST / c.dx) - 1
    for k in range(3):
        content[k, last] *= _width(c, u, last)
    reconstruct(content, state, slope, last, _width(c, u, last), c.gamma)

    for step in range(len(record)):
        rho, p = on_piston(state, slope, last, 0.5 * _width(c, u, last), v, c.gamma)
        impedance = sqrt(c.gamma * p * rho)
        if step == 0:
            change, so_far = _kick(c, 0.25 * c.dt * v, v, p, impedance, 0.5 * c.dt), 0.0
        else:
            change = _kick(c, u, v, p, impedance, c.dt)
            so_far = 0.5 * change
        v_now, v = v + so_far, v + change
        record[step, 0], record[step, 1], record[step, 2] = u, v_now, p - impedance * so_far

        outcome = _inspect(c, state, last, u, v)
        if outcome != Outcome.FINISHED or step == len(record) - 1:
            break
        _advance_gas(c, content, trial, state, slope, flux, last, u, v_now, v)
        u += c.dt * v
        last = _follow_piston(c, content, state, slope, last, u)
    return outcome.value, step, last


@routine
def _width(c: Constants, u: float, last: int) -> float:
    return (REST + u) / c.dx - last


@routine
def _kick(c: Constants, u: float, v: float, p: float, impedance: float, dt: float) -> float:
    """The change in the piston's velocity over dt, by the implicit mid-point rule.

    `u` is the displacement halfway and `p` the pressure there, both if the velocity stayed `v`. The pressure
    falls by `impedance` for each unit of velocity gained; solving for that too keeps a light piston stable.
    """
    force = p - c.back_pressure - c.cs * v - c.ks * u
    return dt * force / (c.ms + 0.5 * dt * (c.cs + impedance) + 0.25 * dt * dt * c.ks)


@routine
def _advance_gas(
    c: Constants,
    content: Array,
    trial: Array,
    state: Array,
    slope: Array,
    flux: Array,
    last: int,
    u: float,
    v_now: float,
    v_halfway: float,
) -> None:
    """One step of the two-stage (mid-point) Runge-Kutta method.

    The first stage keeps the last cell's width, and lets gas follow the piston through its face. Widening it
    there would err by dt^2 / dx, and cost an order once a wave comes back to the piston.
    """
    width, ratio = _width(c, u, last), c.dt / c.dx
    set_fluxes(state, slope, flux, last, width, c.gamma)
    rho, p = on_piston(state, slope, last, 0.5 * width, v_now, c.gamma)
    set_piston_flux(flux, last, rho, p, v_now, c.gamma)
    apply_fluxes(content, flux, trial, last, 0.5 * ratio)

    reconstruct(trial, state, slope, last, width, c.gamma)
    set_fluxes(state, slope, flux, last, width, c.gamma)
    _, p = on_piston(state, slope, last, 0.5 * (width + ratio * v_halfway), v_halfway, c.gamma)
    flux[0, last + 1], flux[1, last + 1], flux[2, last + 1] = 0.0, p, p * v_halfway  # through the moving face
    apply_fluxes(content, flux, content, last, ratio)


@routine
def _follow_piston(c: Constants, content: Array, state: Array, slope: Array, last: int, u: float) -> int:
    """Uncover or cover a cell if it is due, bring the state up to date, and return the new last cell."""
    width = _width(c, u, last)
    if width >= 2.0:
        reconstruct(content, state, slope, last, width, c.gamma)
        uncover(content, state, slope, last, width, c.gamma)
        last += 1
    elif width < 1.0:
        cover(content, last)
        last -= 1
    reconstruct(content, state, slope, last, _width(c, u, last), c.gamma)
    return last


@routine
def _inspect(c: Constants, state: Array, last: int, u: float, v: float) -> Outcome:
    """Why the run cannot go on. If it can, the next step stays inside the arrays."""
    unphysical, too_fast = count_faults(state, last, c.dx / c.dt, c.gamma)
    if unphysical:
        return Outcome.UNPHYSICAL
    if too_fast or not abs(v) * c.dt < c.dx:
        return Outcome.TOO_FAST
    if REST + u > c.length:
        return Outcome.LEFT_GRID
    if last + 1 < FEWEST_CELLS:
        return Outcome.HIT_WALL
    return Outcome.FINISHED
