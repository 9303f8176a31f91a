"""Run a deck in this process."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from numpy.typing import NDArray

from .deck import FEWEST_CELLS, Deck

Array = NDArray[np.float64]


class SimulationError(RuntimeError):
    """A run that could not reach its end. The message says when, where and what to change."""


@dataclass(frozen=True)
class History:
    """Time, and the piston's displacement, velocity and gas pressure. Each has shape (rows,)."""

    t: Array
    u: Array
    v: Array
    p: Array


def simulate(deck: Deck) -> History:
    """The piston's motion from t = 0 to `deck.end_time`. Writes no output file."""
    from .coupling import Constants, Outcome, march  # late, so that checking a deck does not load numba

    constants = Constants(*(float(getattr(deck, name)) for name in Constants._fields))
    content = np.zeros((3, deck.cells + 2))
    content[0], content[2] = deck.rho0, deck.p0 / (deck.gamma - 1.0)
    state = np.zeros_like(content)
    record = np.empty((_intervals(deck.end_time, deck.dt) + 1, 3))

    code, step, last = march(constants, content, state, np.zeros((3, *content.shape)), record)

    if code != Outcome.FINISHED:
        gas = state[:, : last + 1]
        if code == Outcome.UNPHYSICAL:
            reason = _unphysical(deck, gas)
        elif code == Outcome.TOO_FAST:
            reason = _too_fast(deck, gas, record[step, 1])
        else:
            reason = _left_grid(deck) if code == Outcome.LEFT_GRID else _hit_wall(deck)
        raise SimulationError(f"at t = {step * deck.dt:g}, {reason}")
    times = _output_times(deck)
    steps = constants.dt * np.arange(len(record))
    return History(times, *(np.interp(times, steps, column) for column in record.T))


def _intervals(span: float, interval: float) -> int:
    """How many intervals cover the span, forgiving round-off."""
    return max(ceil(span / interval * (1.0 - 1e-12)), 1)


def _output_times(deck: Deck) -> Array:
    # Dividing by the rate gives 0.35 where multiplying by 0.01 gives 0.35000000000000003.
    times = np.arange(_intervals(deck.end_time, deck.output_interval)) / (1.0 / deck.output_interval)
    return np.append(times, deck.end_time)


def _unphysical(deck: Deck, gas: Array) -> str:
    rho, _, p = gas
    x = (np.argmin((rho > 0.0) & (p > 0.0)) + 0.5) * deck.dx
    return (
        f"the density or pressure at x = {x:.4g} is no longer positive; lower dt, or make the piston's motion gentler"
    )


def _too_fast(deck: Deck, gas: Array, piston_speed: float) -> str:
    rho, u, p = gas
    with np.errstate(over="ignore"):
        speeds = np.append(np.abs(u) + np.sqrt(deck.gamma * p / rho), abs(piston_speed))
    cell = np.argmax(speeds)
    if speeds[cell] * deck.dt <= deck.dx or not np.isfinite(speeds[cell]):
        return "the piston would cross more than one cell in a step (CFL condition); lower dt"
    return (
        f"the CFL number at x = {(cell + 0.5) * deck.dx:.4g} is {speeds[cell] * deck.dt / deck.dx:.4g}, "
        f"above 1; lower dt to {0.5 * deck.dx / speeds[cell]:.2g} or less"
    )


def _left_grid(deck: Deck) -> str:
    return f"the piston left the grid at x = {deck.length:g}; raise length and cells, or lower end_time"


def _hit_wall(deck: Deck) -> str:
    return (
        f"the piston left the usable grid at x = {FEWEST_CELLS * deck.dx:g}, "
        f"{FEWEST_CELLS} cells from the fixed wall; raise cells, or lower end_time"
    )
