"""The pressure on the skin, and the nodal forces that do the same work."""

from math import sqrt

import numpy as np
from numpy.typing import NDArray

from ...jit import inline, kernel
from .grid import Array, Grid, Indices
from .scheme import Triple, on_wall
from .slab import GHOSTS, Slab
from .walls import facets

QUADRATURE = (np.ones((3, 3)) + 3 * np.eye(3)) / 6
"""The corners' weights at three points of a triangle, each of which stands for a third of its area."""

REACH = 0.5
"""The gas is sampled this many cells off the skin."""

FADE = 0.25
"""A centre counts for less within this many cells of the skin, so the load does not jump as it is swept."""


def skin_forces(
    grid: Grid,
    slab: Slab,
    state: Array,
    solid: NDArray[np.bool_],
    triangles: Indices,
    nodes: Array,
    velocities: Array,
    ambient: float,
    gamma: float,
) -> Array:
    """The forces (n, 3) of the pressure above `ambient`."""
    areas, normals = facets(triangles, nodes)
    excess = np.zeros((len(triangles), 3))
    skin = nodes.take(triangles, axis=0), velocities.take(triangles, axis=0), normals
    box = state.reshape(5, *slab.shape)
    _sample(excess, skin, grid.centres, grid.finest, box, solid, slab.start, ambient, gamma)
    shares = slab.merge(excess) @ QUADRATURE * (areas / -3.0)[:, None]
    return np.column_stack(
        [np.bincount(triangles.ravel(), (shares * part[:, None]).ravel(), len(nodes)) for part in normals.T]
    )


@inline
def _point(corners: Array, m: int, point: int) -> Triple:
    a, b, c = QUADRATURE[point, 0], QUADRATURE[point, 1], QUADRATURE[point, 2]
    return (
        a * corners[m, 0, 0] + b * corners[m, 1, 0] + c * corners[m, 2, 0],
        a * corners[m, 0, 1] + b * corners[m, 1, 1] + c * corners[m, 2, 1],
        a * corners[m, 0, 2] + b * corners[m, 1, 2] + c * corners[m, 2, 2],
    )


@inline
def _bracket(centres: Array, position: float, low: int) -> tuple[int, float]:
    """The last centre below a position, sought from a guess, and how far it is on the way to the next."""
    while low > 0 and centres[low] > position:
        low -= 1
    while low + 1 < len(centres) and centres[low + 1] <= position:
        low += 1
    if low + 1 == len(centres):
        return low, 0.0
    return low, max((position - centres[low]) / (centres[low + 1] - centres[low]), 0.0)


@kernel
def _sample(
    excess: Array,
    skin: tuple[Array, Array, Array],
    centres: tuple[Array, ...],
    finest: Array,
    box: Array,
    solid: NDArray[np.bool_],
    start: int,
    ambient: float,
    gamma: float,
) -> None:
    """The wall pressure at this rank's quadrature points, from the gas in front of their triangles."""
    (corners, velocities, normals), (xs, ys, zs) = skin, centres
    i0 = j0 = k0 = 0
    for m in range(len(corners)):
        nx, ny, nz = normals[m, 0], normals[m, 1], normals[m, 2]
        cell = sqrt((nx * finest[0]) ** 2 + (ny * finest[1]) ** 2 + (nz * finest[2]) ** 2)
        for point in range(3):
            x, y, z = _point(corners, m, point)
            i0, fx = _bracket(xs, x + REACH * cell * nx, i0)
            if not 0 <= i0 - start < box.shape[1] - 2 * GHOSTS[0]:
                continue
            j0, fy = _bracket(ys, y + REACH * cell * ny, j0)
            k0, fz = _bracket(zs, z + REACH * cell * nz, k0)
            total = rho = u = v = w = p = 0.0
            for corner in range(8):
                di, dj, dk = corner >> 2, corner >> 1 & 1, corner & 1
                i, j, k = i0 + di, j0 + dj, k0 + dk
                weight = (fx if di else 1.0 - fx) * (fy if dj else 1.0 - fy) * (fz if dk else 1.0 - fz)
                if weight > 0.0 and not solid[i, j, k]:
                    height = (xs[i] - x) * nx + (ys[j] - y) * ny + (zs[k] - z) * nz
                    weight *= min(max(height, 0.0), FADE * cell)
                    i, j, k = i - start + GHOSTS[0], j + GHOSTS[1], k + GHOSTS[2]
                    total += weight
                    rho += weight * box[0, i, j, k]
                    u += weight * box[1, i, j, k]
                    v += weight * box[2, i, j, k]
                    w += weight * box[3, i, j, k]
                    p += weight * box[4, i, j, k]
            if total > 0.0:
                vx, vy, vz = _point(velocities, m, point)
                gas = rho / total, u / total, v / total, w / total, p / total
                excess[m, point] = on_wall(gas, (nx, ny, nz), vx * nx + vy * ny + vz * nz, gamma)[4] - ambient
