"""What the wing is made of, and how damage weakens it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import Floats


class StructureError(Exception):
    """The shell was given something that is not physical, or found no solution."""


@dataclass(frozen=True)
class Material:
    """Orthotropic, in slugs, inches and seconds. E1 acts along `fibre`, and `nu` is the ratio nu12."""

    E1: float = 5.874e6
    E2: float = 7.2e6
    G: float = 7.1688e5
    nu: float = 0.31
    density: float = 4.6032e-4
    fibre: tuple[float, float] = (0.69191, 0.72199)

    def __post_init__(self) -> None:
        for name in ("E1", "E2", "G", "density"):
            if not 0 < getattr(self, name) < np.inf:
                raise StructureError(f"{name} must be positive and finite, got {getattr(self, name)}")
        if not abs(self.nu) < (limit := np.sqrt(self.E1 / self.E2)):
            raise StructureError(f"nu must be smaller in size than sqrt(E1 / E2) = {limit:.3g}, got {self.nu}")
        if len(self.fibre) != 2 or not 0 < np.hypot(*self.fibre) < np.inf:
            raise StructureError(f"fibre must be a direction (x, y), got {self.fibre}")

    def plane_stress(self) -> Floats:
        """The (3, 3) matrix from the strains (xx, yy, 2 xy) to the stresses (xx, yy, xy)."""
        c, s = np.array(self.fibre) / np.hypot(*self.fibre)
        to_fibre = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
        coupling = -self.nu / self.E1
        compliance = [[1 / self.E1, coupling, 0], [coupling, 1 / self.E2, 0], [0, 0, 1 / self.G]]
        return np.asarray(to_fibre.T @ np.linalg.solve(compliance, to_fibre))


def remaining_stiffness(damage: ArrayLike, rows: int) -> Floats:
    """The factor 1 - w for each row of cells. Strips that share a row act as springs in series."""
    w = np.asarray(damage, dtype=float)
    if w.ndim != 1 or not w.size or not (np.isfinite(w) & (w < 1)).all():
        raise StructureError(f"damage must be one number below 1 for each spanwise strip, got {w.tolist()}")
    compliance = np.append(0, np.cumsum(1 / (1 - w))) / w.size
    at_rows = np.interp(np.linspace(0, 1, rows + 1), np.linspace(0, 1, w.size + 1), compliance)
    return np.asarray(1 / (rows * np.diff(at_rows)))
