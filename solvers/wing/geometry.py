"""The AGARD 445.6 wing, in inches: x runs downstream, y along the span from the root, z up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

SPAN = 30.0
ROOT_CHORD = 21.96
TIP_CHORD = 14.5
TIP_LEADING_EDGE = 31.86

# fmt: off
NACA_65A004 = {
    0: 0, 0.5: 0.304, 0.75: 0.368, 1.25: 0.469, 2.5: 0.647, 5: 0.875, 7.5: 1.059, 10: 1.213, 15: 1.459,
    20: 1.645, 25: 1.788, 30: 1.892, 35: 1.962, 40: 1.997, 45: 1.996, 50: 1.954, 55: 1.868, 60: 1.743,
    65: 1.586, 70: 1.402, 75: 1.195, 80: 0.967, 85: 0.729, 90: 0.490, 95: 0.250, 100: 0.009,
}
"""Half thickness against position, both in percent of the chord."""
# fmt: on


@dataclass(frozen=True)
class Skin:
    """The wetted surface, closed except at the root. Each node translates with the shell node that owns it."""

    nodes: Floats  # (n, 3)
    triangles: Indices  # (m, 3), anticlockwise from outside
    owner: Indices  # (n,)


def chord(y: ArrayLike) -> Any:
    return ROOT_CHORD + (TIP_CHORD - ROOT_CHORD) * np.asarray(y) / SPAN


def point(fraction_of_chord: Any, y: Any) -> tuple[Any, Any]:
    """The (x, y) of a place on the planform. Takes numbers or arrays."""
    return TIP_LEADING_EDGE * y / SPAN + fraction_of_chord * chord(y), y


def chord_fraction(x: Floats, y: Floats) -> Floats:
    """The inverse of `point`."""
    return np.asarray((x - point(0.0, y)[0]) / chord(y))


def thickness(x: Floats, y: Floats) -> Floats:
    """The distance from the lower surface to the upper."""
    percent = np.interp(100 * chord_fraction(x, y), list(NACA_65A004), list(NACA_65A004.values()))
    return np.asarray(2 * percent / 100 * chord(y))


def mesh(chordwise: int = 20, spanwise: int = 20) -> tuple[Floats, Indices]:
    """Nodes (k, 3) and upward-facing triangles (m, 3) of the mid-plane, chord by chord from the root."""
    if chordwise < 2 or spanwise < 1:
        raise ValueError(f"the wing needs at least 2 cells chordwise and 1 spanwise, got {chordwise} and {spanwise}")
    x, y = point(*np.meshgrid(np.linspace(0, 1, chordwise + 1), np.linspace(0, SPAN, spanwise + 1)))
    index = np.arange(x.size).reshape(x.shape)
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]), _triangulate(index)


def skin(chordwise: int = 20, spanwise: int = 20) -> Skin:
    """Two copies of the mesh, half a thickness above and below it, joined at the edges and capped at the tip."""
    middle, _ = mesh(chordwise, spanwise)
    upper = np.arange(len(middle)).reshape(spanwise + 1, chordwise + 1)
    inner = upper[:, 1:-1].ravel()
    lower = upper.copy()
    lower[:, 1:-1] = len(middle) + np.arange(len(inner)).reshape(spanwise + 1, -1)

    owner = np.concatenate([upper.ravel(), inner])
    nodes = middle[owner]
    half = thickness(middle[inner, 0], middle[inner, 1]) / 2
    nodes[inner, 2], nodes[len(middle) :, 2] = half, -half

    cap = _triangulate(np.stack([upper[-1], lower[-1]]))
    cap = cap[(cap != np.roll(cap, 1, axis=1)).all(axis=1)]  # its first and last cells are triangles already
    return Skin(nodes, np.concatenate([_triangulate(upper), _triangulate(lower)[:, ::-1], cap]), owner)


def _triangulate(index: Indices) -> Indices:
    """Cut each cell of a grid of node numbers along the diagonal that sweep makes the shorter."""
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    return np.stack([a, b, c, d, c, b], axis=-1).reshape(-1, 3)
