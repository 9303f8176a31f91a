"""One Runge-Kutta stage: MUSCL with Roe's flux, and FIVER's flux on the faces that the skin closes.

A state has shape (5, cells) and holds density, u, v, w and pressure. The grid is swept one plane across x at a
time, so the fluxes never leave the cache. Indices are cast to unsigned: numba tests a signed one for wrapping
round, and that keeps a loop from vectorising.
"""

from math import nan

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from ...gas import Flux, State, limited_slope, roe_flux, sound_speed, wall_state
from ...jit import inline, kernel, vectorised
from .grid import Array, Indices

Flags = NDArray[np.uint8]
Triple = tuple[float, float, float]

CLOSED = 1
"""Shifted left by an axis: the skin passes between this cell and the one behind it."""

FLAT = 8
"""Shifted left by an axis: this cell has no slope, as it is next to the skin or to a boundary."""


@inline
def _read(field: Array, cell: int, axis: int) -> State:
    """A cell's five values, turned so that `axis` comes first."""
    c, u, v, w = uint64(cell), uint64(1 + axis), uint64(1 + (axis + 1) % 3), uint64(1 + (axis + 2) % 3)
    return field[0, c], field[u, c], field[v, c], field[w, c], field[4, c]


@inline
def _write(field: Array, cell: int, axis: int, values: State) -> None:
    c, u, v, w = uint64(cell), uint64(1 + axis), uint64(1 + (axis + 1) % 3), uint64(1 + (axis + 2) % 3)
    field[0, c], field[u, c], field[v, c], field[w, c], field[4, c] = values


@inline
def _plus(a: State, factor: float, b: State) -> State:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3], a[4] + factor * b[4]


@inline
def _minus(a: State, b: State) -> State:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3], a[4] - b[4]


@inline
def _times(factor: float, a: State) -> State:
    return factor * a[0], factor * a[1], factor * a[2], factor * a[3], factor * a[4]


@inline
def _slopes(behind: State, ahead: State) -> State:
    return (
        limited_slope(behind[0], ahead[0]),
        limited_slope(behind[1], ahead[1]),
        limited_slope(behind[2], ahead[2]),
        limited_slope(behind[3], ahead[3]),
        limited_slope(behind[4], ahead[4]),
    )


@inline
def _conserved(state: State, gamma: float) -> Flux:
    rho, u, v, w, p = state
    return rho, rho * u, rho * v, rho * w, p * (1.0 / (gamma - 1.0)) + 0.5 * rho * (u * u + v * v + w * w)


@inline
def _primitive(content: Flux, gamma: float) -> State:
    rho, mx, my, mz, energy = content
    volume = 1.0 / rho
    u, v, w = mx * volume, my * volume, mz * volume
    return rho, u, v, w, (gamma - 1.0) * (energy - 0.5 * (mx * u + my * v + mz * w))


@vectorised
def _set_slopes(slope: Array, state: Array, flags: Flags, first: int, count: int, axis: int, stride: int) -> None:
    """The limited change from centre to face, in `count` cells from `first` on."""
    for n in range(count):
        cell = first + n
        own = _read(state, cell, 0)
        change = _slopes(_minus(own, _read(state, cell - stride, 0)), _minus(_read(state, cell + stride, 0), own))
        _write(slope, n, 0, _times(0.0 if flags[uint64(cell)] & (FLAT << axis) else 0.5, change))


@vectorised
def _set_fluxes(
    flux: Array, state: Array, slope_l: Array, slope_r: Array, flags: Flags, run: tuple[int, ...], gamma: float
) -> None:
    """The flux into each cell from the one behind it, or zero through a closed face."""
    first, count, axis, stride, shift = run
    for n in range(count):
        cell = first + n
        left = _plus(_read(state, cell - stride, axis), 1.0, _read(slope_l, n, axis))
        right = _minus(_read(state, cell, axis), _read(slope_r, n + shift, axis))
        is_open = 0.0 if flags[uint64(cell)] & (CLOSED << axis) else 1.0
        _write(flux, n, axis, _times(is_open, roe_flux(left, right, gamma)))


@vectorised
def _update(
    result: Array,
    state: Array,
    start: Array,
    fluxes: tuple[Array, ...],
    inverse: Array,
    pace: Array,
    run: tuple[int, ...],
    step: Triple,
) -> None:
    """Take an Euler step from `state`, and mix it with `start`. Cells whose pace is zero keep their state."""
    (behind, ahead, across, up), (first, count, row), (dt, share, gamma) = fluxes, run, step
    for n in range(count):
        cell = first + n
        c = uint64(cell)
        gain = _times(inverse[0, c], _minus(_read(behind, n, 0), _read(ahead, n, 0)))
        gain = _plus(gain, inverse[1, c], _minus(_read(across, n, 0), _read(across, n + row, 0)))
        gain = _plus(gain, inverse[2, c], _minus(_read(up, n, 0), _read(up, n + 1, 0)))
        own, old = _read(state, cell, 0), _conserved(_read(start, cell, 0), gamma)
        new = _plus(_conserved(own, gamma), dt * pace[c], gain)
        mixed = _primitive(_plus(old, share, _minus(new, old)), gamma)
        _write(result, cell, 0, mixed if pace[c] > 0.0 else own)


@inline
def on_wall(state: State, normal: Triple, speed: float, gamma: float) -> State:
    """The gas on a wall that moves at `speed` along its outward normal. It slips freely."""
    rho, u, v, w, p = state
    nx, ny, nz = normal
    approach = speed - (u * nx + v * ny + w * nz)
    rho, p = wall_state(rho, p, approach, gamma)
    return rho, u + approach * nx, v + approach * ny, w + approach * nz, p


@kernel
def wall_gains(gains: Array, state: Array, inverse: Array, walls: Indices, motion: Array, gamma: float) -> None:
    """What a cell gains through each wall. `walls` holds cell, axis and side; `motion` the normal and the speed."""
    for n in range(len(walls)):
        cell, axis, side = walls[n, 0], walls[n, 1], walls[n, 2]
        gas = _read(state, cell, axis)
        normal = motion[n, axis], motion[n, (axis + 1) % 3], motion[n, (axis + 2) % 3]
        wall = on_wall(gas, normal, motion[n, 3], gamma)
        left, right = (gas, wall) if side > 0 else (wall, gas)
        _write(gains, n, axis, _times(-side * inverse[axis, cell], roe_flux(left, right, gamma)))


def new_scratch(plane: int) -> Array:
    """Room for seven planes of slopes and fluxes. Each row starts a cache line, so no SIMD store straddles two."""
    size = 7 * 5 * (plane + -plane % 8)
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(7, 5, -1)


@kernel
def stage(
    result: Array,
    state: Array,
    start: Array,
    flags: Flags,
    inverse: Array,
    pace: Array,
    walls: Indices,
    gains: Array,
    scratch: Array,
    strides: tuple[int, ...],
    step: Triple,
) -> None:
    """result = start + share (state + dt pace gain - start) in conserved variables; `step` is dt, share, gamma.

    `inverse` (3, cells) is one over the widths, `walls` is sorted by cell, and `scratch` is from `new_scratch`.
    """
    behind, ahead, across, up = scratch[0], scratch[1], scratch[2], scratch[3]
    here, beyond, slope = scratch[4], scratch[5], scratch[6]
    plane, row, one = strides
    x, y, z = one - 1, one, one + 1  # not literals, for each of which numba would compile the loops again
    count, gamma, wall = plane - 2 * row, step[2], 0
    _set_slopes(beyond, state, flags, plane + row, count, x, plane)
    for first in range(plane + row, len(flags) - 2 * plane, plane):
        behind, ahead, here, beyond = ahead, behind, beyond, here
        _set_slopes(beyond, state, flags, first + plane, count, x, plane)
        _set_fluxes(ahead, state, here, beyond, flags, (first + plane, count, x, plane, 0), gamma)
        if first < 2 * plane:  # a ghost plane
            continue
        for axis, stride, flux in ((y, row, across), (z, one, up)):
            _set_slopes(slope, state, flags, first - stride, count + 2 * stride, axis, stride)
            _set_fluxes(flux, state, slope, slope, flags, (first, count + stride, axis, stride, stride), gamma)
        # The plane behind is done with these fluxes, so they can carry what the walls give.
        while wall < len(walls) and walls[wall, 0] < first + count:
            cell = walls[wall, 0]
            for k in range(5):
                behind[k, cell - first] += gains[k, wall] / inverse[0, cell]
            wall += 1
        _update(result, state, start, (behind, ahead, across, up), inverse, pace, (first, count, row), step)


@kernel
def signal_rates(rates: Array, state: Array, inverse: Array, gamma: float) -> None:
    """How many cells the fastest waves cross in unit time, summed over the axes; nan where not physical."""
    for cell in range(len(rates)):
        rho, u, v, w, p = _read(state, cell, 0)
        a = sound_speed(rho, p, gamma)
        rate = (abs(u) + a) * inverse[0, cell] + (abs(v) + a) * inverse[1, cell] + (abs(w) + a) * inverse[2, cell]
        rates[cell] = rate if (rho > 0.0) & (p > 0.0) else nan
