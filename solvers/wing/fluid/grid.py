"""Stretched Cartesian grids."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, sqrt

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Grid:
    """The positions of the cells' faces along each axis."""

    x: Array
    y: Array
    z: Array

    def __post_init__(self) -> None:
        for name in "xyz":
            faces = np.array(getattr(self, name), dtype=float)
            if faces.ndim != 1 or len(faces) < 2 or not (np.diff(faces) > 0).all():
                raise ValueError(f"the grid's {name} must be two or more increasing positions")
            object.__setattr__(self, name, faces)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.x) - 1, len(self.y) - 1, len(self.z) - 1

    @cached_property
    def centres(self) -> tuple[Array, ...]:
        return tuple(0.5 * (faces[1:] + faces[:-1]) for faces in (self.x, self.y, self.z))

    @cached_property
    def widths(self) -> tuple[Array, ...]:
        return tuple(np.diff(faces) for faces in (self.x, self.y, self.z))

    @cached_property
    def finest(self) -> Array:
        """The smallest width along each axis."""
        return np.array([widths.min() for widths in self.widths])


def wing_grid(spacing: float) -> Grid:
    """Cubes of this size where the AGARD wing is and moves, and ever wider cells out to the far field."""
    if not 0 < spacing <= 15:
        raise ValueError(f"the grid's spacing must be positive and at most 15, got {spacing}")
    return Grid(
        _axis(spacing, (-1.5, 48.0), (-100.0, 150.0)),
        _axis(spacing, (0.0, 31.5), (0.0, 150.0)),
        _axis(spacing, (-2.0, 9.0), (-100.0, 100.0)),
    )


def _axis(spacing: float, uniform: tuple[float, float], ends: tuple[float, float]) -> Array:
    """One face is at zero, so that the wing at rest lies half way between two layers of centres."""
    core = spacing * np.arange(-ceil(-uniform[0] / spacing), ceil(uniform[1] / spacing) + 1.0)
    return np.concatenate([_stretch(core[0], ends[0], spacing)[::-1], core, _stretch(core[-1], ends[1], spacing)])


def _stretch(start: float, end: float, spacing: float) -> Array:
    """Faces after `start` and up to `end`, whose gaps grow from `spacing` in a geometric series."""
    length = abs(end - start) / spacing
    growth = min(1 + 0.35 * sqrt(spacing), 1.6)  # so that a finer grid is finer everywhere
    count = round(log(1 + length * (growth - 1) / growth, growth))
    if count == 0:
        return np.empty(0)
    roots = np.roots([*np.ones(count), -length])  # of r + r^2 + ... + r^count = length
    reach = np.cumsum(roots.real.max() ** np.arange(count))
    return np.array(end - (end - start) * (1 - reach / reach[-1]))
