"""Measurement noise: independent blocks of data, each with its own stds or a full covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array
from .algebra import cholesky


@dataclass(frozen=True)
class Noise:
    std: Array  # (Ny,)
    correlated: tuple[tuple[slice, Array], ...]  # where, and the Cholesky factor of the correlation there

    @classmethod
    def of(cls, blocks: Sequence[Array]) -> "Noise":
        """Each block is (n,) stds or an (n, n) covariance."""
        stds, correlated, start = [], [], 0
        for block in blocks:
            if block.ndim == 2:
                factor = cholesky(block, "the noise covariance")
                stds.append(np.sqrt(np.diag(block)))
                correlated.append((slice(start, start + len(block)), factor / stds[-1][:, None]))
            else:
                stds.append(block)
            start += len(block)
        return cls(np.concatenate(stds), tuple(correlated))

    def whiten(self, rows: Array) -> None:
        """Turn (J, Ny) differences from the data, in place, into independent errors of unit variance."""
        rows /= self.std
        for where, factor in self.correlated:
            rows[:, where] = solve_triangular(factor, rows[:, where].T, lower=True, check_finite=False).T

    def colour(self, whitened: Array) -> Array:
        """The inverse of `whiten`, for one (Ny,) row."""
        row = whitened.copy()
        for where, factor in self.correlated:
            row[where] = factor @ row[where]
        return row * self.std
