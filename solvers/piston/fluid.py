"""The gas: finite volumes on a fixed grid, cut by the piston.

Arrays have shape (3, cells + 2). `content` holds each cell's mass, momentum and energy, divided by dx;
`state` its density, velocity and pressure. The gas fills cells 0 to `last`. That one reaches to the piston
and is `width` cells wide, between 1 and 2, so a sliver of a cell never limits the time step.
"""

import numpy as np
from numpy.typing import NDArray

from ..gas import limited_slope, roe_flux, sound_speed, wall_state
from ..jit import inline, routine

Array = NDArray[np.float64]
Triple = tuple[float, float, float]


@routine
def reconstruct(content: Array, state: Array, slope: Array, last: int, width: float, gamma: float) -> None:
    """Set each cell's state, and its limited change over one dx."""
    for i in range(last + 1):
        u = content[1, i] / content[0, i]
        state[0, i] = content[0, i]
        state[1, i] = u
        state[2, i] = (gamma - 1.0) * (content[2, i] - 0.5 * content[1, i] * u)
    state[0, last] /= width
    state[2, last] /= width
    for k in range(3):
        _limit(state[k], slope[k], last, width, k == 1)


@routine
def _limit(q: Array, slope: Array, last: int, width: float, is_velocity: bool) -> None:
    slope[0] = limited_slope(2.0 * q[0], q[1] - q[0]) if is_velocity else 0.0  # mirrored in the fixed wall
    for i in range(last - 2):
        slope[i + 1] = limited_slope(q[i + 1] - q[i], q[i + 2] - q[i + 1])
    # The last cell has no neighbour ahead, so it borrows the slope of the one behind.
    borrowed = limited_slope(q[last - 1] - q[last - 2], (q[last] - q[last - 1]) / (0.5 + 0.5 * width))
    slope[last - 1] = slope[last] = borrowed
    if not is_velocity:  # density and pressure must stay positive at both its ends
        slope[last] = max(-q[last] / width, min(borrowed, q[last] / width))


@inline
def _at(state: Array, slope: Array, i: int, offset: float) -> Triple:
    """The state `offset` cells from the centre of cell i."""
    return (
        state[0, i] + offset * slope[0, i],
        state[1, i] + offset * slope[1, i],
        state[2, i] + offset * slope[2, i],
    )


@routine
def on_piston(state: Array, slope: Array, last: int, offset: float, speed: float, gamma: float) -> tuple[float, float]:
    """Density and pressure on a piston that is `offset` cells from the centre of the last one."""
    rho, u, p = _at(state, slope, last, offset)
    return wall_state(rho, p, u - speed, gamma)


@routine
def set_fluxes(state: Array, slope: Array, flux: Array, last: int, width: float, gamma: float) -> None:
    """Set the flux into each cell from its left."""
    rho, u, p = _at(state, slope, 0, -0.5)
    flux[0, 0], flux[1, 0], flux[2, 0] = 0.0, wall_state(rho, p, -u, gamma)[1], 0.0
    for i in range(last):
        rho_l, u_l, p_l = _at(state, slope, i, 0.5)
        rho_r, u_r, p_r = _at(state, slope, i + 1, -0.5 * width if i + 1 == last else -0.5)
        mass, momentum, _, _, energy = roe_flux((rho_l, u_l, 0.0, 0.0, p_l), (rho_r, u_r, 0.0, 0.0, p_r), gamma)
        flux[0, i + 1], flux[1, i + 1], flux[2, i + 1] = mass, momentum, energy


@routine
def set_piston_flux(flux: Array, last: int, rho: float, p: float, speed: float, gamma: float) -> None:
    """Set the flux through a fixed face that the piston is passing."""
    flux[0, last + 1] = rho * speed
    flux[1, last + 1] = rho * speed * speed + p
    flux[2, last + 1] = (gamma / (gamma - 1.0) * p + 0.5 * rho * speed * speed) * speed


@routine
def apply_fluxes(content: Array, flux: Array, result: Array, last: int, dt_over_dx: float) -> None:
    for k in range(3):
        before, through, after = content[k], flux[k], result[k]
        for i in range(last + 1):
            after[i] = before[i] + dt_over_dx * (through[i] - through[i + 1])


@routine
def uncover(content: Array, state: Array, slope: Array, last: int, width: float, gamma: float) -> None:
    """Split a whole cell off the last one, and leave the rest of its content in a new last cell."""
    rho, u, p = _at(state, slope, last, 0.5 - 0.5 * width)
    whole = (rho, rho * u, p / (gamma - 1.0) + 0.5 * rho * u * u)
    for k in range(3):
        content[k, last + 1] = content[k, last] - whole[k]
        content[k, last] = whole[k]


@routine
def cover(content: Array, last: int) -> None:
    """Merge the last cell into the one before it."""
    for k in range(3):
        content[k, last - 1] += content[k, last]


@routine
def count_faults(state: Array, last: int, speed_limit: float, gamma: float) -> tuple[int, int]:
    """How many cells are not physical, and how many carry a wave faster than the limit."""
    unphysical = too_fast = 0
    for i in range(last + 1):
        rho, u, p = state[0, i], state[1, i], state[2, i]
        unphysical += not ((rho > 0.0) & (p > 0.0))
        too_fast += abs(u) + sound_speed(rho, p, gamma) > speed_limit
    return unphysical, too_fast
