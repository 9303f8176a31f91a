"""Where the skin cuts the lines that join the cells' centres, and which cells it holds or has swept."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from ...jit import inline, kernel
from .grid import Array, Grid, Indices
from .scheme import CLOSED, FLAT, Flags

NUDGE = 1e-9 * np.sqrt([2.0, 3.0, 5.0])
"""The lines are moved by this many cells, so that none meets the skin exactly on an edge or at a centre."""

STEPS = np.eye(3, dtype=np.int64)


@dataclass(frozen=True)
class Walls:
    """The closed faces, as the gas sees them: a face has two walls if the skin is thinner than a cell.

    Each array has one row for a wall, in the order of the cells.
    """

    cells: Indices
    axes: Indices
    sides: Indices
    """1 if the wall is ahead of its cell, -1 if behind."""
    corners: Indices
    """The nodes of the nearest triangle on the line."""
    weights: Array
    """Of those nodes, at the crossing."""
    normals: Array

    def speeds(self, velocities: Array) -> Array:
        """The skin's velocity along its normal."""
        return np.asarray(np.einsum("wc,wcd,wd->w", self.weights, velocities[self.corners], self.normals))


@dataclass(frozen=True)
class Embedding:
    """The skin at one instant, on the whole grid."""

    walls: Walls
    solid: NDArray[np.bool_]
    flags: Flags


def facets(triangles: Indices, nodes: Array) -> tuple[Array, Array]:
    """The areas (m,) and outward unit normals (m, 3) of triangles."""
    areas, normals = np.empty(len(triangles)), np.empty(triangles.shape)
    _measure(areas, normals, triangles, nodes)
    return areas, normals


def embed(grid: Grid, triangles: Indices, nodes: Array) -> Embedding:
    table = _crossings(grid, triangles, nodes)
    ahead, (axes, sides, triangle) = table[:, :3].astype(np.int64), table[:, 3:6].T.astype(np.int64)
    solid = _inside(grid, ahead[axes == 2], sides[axes == 2])

    along = ahead[np.arange(len(axes)), axes]
    between = (along > 0) & (along < np.array(grid.shape)[axes])
    flags = _flags(grid, ahead[between], axes[between])

    # A triangle is a wall to the cell that it faces, unless another is nearer.
    cells = ahead - STEPS[axes] * (sides > 0)[:, None]
    seen = np.flatnonzero(between)
    seen = seen[~solid[*cells[seen].T]]
    faces = 6 * np.ravel_multi_index(tuple(cells[seen].T), grid.shape) + 2 * axes[seen] + (sides[seen] > 0)
    order = np.lexsort((sides[seen] * table[seen, 9], faces))
    kept = seen[order[np.diff(faces[order], prepend=-1) > 0]]

    corners = triangles[triangle[kept]]
    _, normals = facets(corners, nodes)
    return Embedding(Walls(cells[kept], axes[kept], sides[kept], corners, table[kept, 6:9], normals), solid, flags)


def swept(grid: Grid, before: Embedding, after: Embedding, old_nodes: Array) -> NDArray[np.bool_]:
    """The cells whose gas is stale: they have left the body, or a thin part has passed right over their centre."""
    walls = after.walls
    centres = np.column_stack([lines[walls.cells[:, axis]] for axis, lines in enumerate(_lines(grid))])
    _, old_normals = facets(walls.corners, old_nodes)
    was_behind = np.einsum("wd,wd->w", centres - old_nodes[walls.corners[:, 0]], old_normals) < 0
    head_on = abs(walls.normals).argmax(axis=1) == walls.axes  # a grazing line meets the skin far from the centre
    stale = before.solid & ~after.solid
    stale[*walls.cells[was_behind & head_on].T] = True
    return stale


def donors(cell: Indices, embedding: Embedding, stale: NDArray[np.bool_]) -> Indices:
    """The neighbours of a swept cell that hold good gas on its side of the skin."""
    found = []
    for axis, step in enumerate(STEPS):
        for other, ahead in ((cell - step, cell), (cell + step, cell + step)):
            if 0 <= other[axis] < stale.shape[axis] and not (
                embedding.flags[*ahead] & (CLOSED << axis) or embedding.solid[*other] or stale[*other]
            ):
                found.append(other)
    return np.array(found, dtype=np.int64).reshape(-1, 3)


def _lines(grid: Grid) -> tuple[Array, ...]:
    return tuple(centres + nudge for centres, nudge in zip(grid.centres, NUDGE * grid.finest, strict=True))


def _inside(grid: Grid, ahead: Indices, sides: Indices) -> NDArray[np.bool_]:
    """The cells below which a line along z has entered the body more often than it has left."""
    nx, ny, nz = grid.shape
    entries = np.zeros((nz + 1, nx, ny), np.int8)
    np.add.at(entries, (ahead[:, 2], ahead[:, 0], ahead[:, 1]), sides.astype(np.int8))
    for k in range(1, nz):  # many times faster than cumsum
        entries[k] += entries[k - 1]
    return np.ascontiguousarray(entries[:-1].transpose(1, 2, 0) > 0)


def _flags(grid: Grid, ahead: Indices, axes: Indices) -> Flags:
    flags = np.zeros(grid.shape, np.uint8)
    bits = (1 << axes).astype(np.uint8)
    np.bitwise_or.at(flags, tuple(ahead.T), (CLOSED | FLAT) * bits)
    np.bitwise_or.at(flags, tuple((ahead - STEPS[axes]).T), FLAT * bits)
    for axis in range(3):
        flags.swapaxes(0, axis)[:: max(grid.shape[axis] - 1, 1)] |= FLAT << axis  # the first and last layers
    return flags


def _crossings(grid: Grid, triangles: Indices, nodes: Array) -> Array:
    """A row for each crossing: the cell ahead (3), axis, side, triangle, weights (3), position along the axis."""
    lines = _lines(grid)
    ranks = np.column_stack([np.searchsorted(lines[axis], nodes[:, axis]) for axis in range(3)])
    table = np.empty((4096, 10))
    while (count := _cross(table, lines, triangles, nodes, ranks)) > len(table):
        table = np.empty((count, 10))
    return table[:count]


@inline
def _span(ranks: Indices, a: int, b: int, c: int, axis: int) -> tuple[int, int]:
    """The lines across this axis that pass through a triangle's bounding box."""
    return min(ranks[a, axis], ranks[b, axis], ranks[c, axis]), max(ranks[a, axis], ranks[b, axis], ranks[c, axis])


@inline
def _turn(nodes: Array, a: int, b: int, s: int, t: int, at_s: float, at_t: float) -> float:
    """Twice the area between an edge and a line. Its two triangles get exact opposites, so no line slips through."""
    return float((nodes[a, s] - at_s) * (nodes[b, t] - at_t) - (nodes[a, t] - at_t) * (nodes[b, s] - at_s))


@kernel
def _measure(areas: Array, normals: Array, triangles: Indices, nodes: Array) -> None:
    for m in range(len(triangles)):
        a, b, c = triangles[m, 0], triangles[m, 1], triangles[m, 2]
        x = _turn(nodes, a, b, 1, 2, nodes[c, 1], nodes[c, 2])
        y = _turn(nodes, a, b, 2, 0, nodes[c, 2], nodes[c, 0])
        z = _turn(nodes, a, b, 0, 1, nodes[c, 0], nodes[c, 1])
        twice = max(sqrt(x * x + y * y + z * z), 1e-300)
        areas[m], normals[m, 0], normals[m, 1], normals[m, 2] = 0.5 * twice, x / twice, y / twice, z / twice


@kernel
def _cross(table: Array, lines: tuple[Array, ...], triangles: Indices, nodes: Array, ranks: Indices) -> int:
    """Fill as much of the table as fits, and count the crossings. `ranks` counts the lines below each node."""
    count = 0
    for axis in range(3):
        s, t = (axis + 1) % 3, (axis + 2) % 3
        along, lines_s, lines_t = lines[axis], lines[s], lines[t]
        for triangle in range(len(triangles)):
            a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
            for i in range(*_span(ranks, a, b, c, s)):
                for j in range(*_span(ranks, a, b, c, t)):
                    wa = _turn(nodes, b, c, s, t, lines_s[i], lines_t[j])
                    wb = _turn(nodes, c, a, s, t, lines_s[i], lines_t[j])
                    wc = _turn(nodes, a, b, s, t, lines_s[i], lines_t[j])
                    if not (min(wa, wb, wc) > 0.0 or max(wa, wb, wc) < 0.0):
                        continue
                    if count < len(table):
                        row, area = table[count], wa + wb + wc
                        position = (wa * nodes[a, axis] + wb * nodes[b, axis] + wc * nodes[c, axis]) / area
                        ahead, last = _span(ranks, a, b, c, axis)
                        while ahead < last and along[ahead] < position:
                            ahead += 1
                        row[axis], row[s], row[t] = ahead, i, j
                        row[3], row[4], row[5] = axis, -1.0 if area > 0.0 else 1.0, triangle
                        row[6], row[7], row[8], row[9] = wa / area, wb / area, wc / area, position
                    count += 1
    return count
