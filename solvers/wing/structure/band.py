"""Symmetric band matrices over the nodes that are free to move."""

import numpy as np
from scipy import sparse

from ..geometry import Floats, Indices


class Band:
    """Assembles element matrices, leaving out the first `clamped` nodes."""

    def __init__(self, triangles: Indices, clamped: int) -> None:
        unknowns = (5 * (triangles[:, :, None] - clamped) + np.arange(5)).reshape(-1, 15)
        row, column = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
        kept = (row >= column) & (column >= 0)
        self._size, self._width = int(unknowns.max()) + 1, int((row - column)[kept].max()) + 1
        self._source = np.flatnonzero(kept)
        self._target = (column * self._width + row - column)[kept]

    def lower(self, matrices: Floats) -> Floats:
        """The sum of `matrices` (m, 15, 15), as LAPACK stores a lower band: the diagonal is row 0."""
        entries = np.bincount(self._target, matrices.ravel()[self._source], self._size * self._width)
        return np.asarray(entries, dtype=float).reshape(self._size, self._width).T

    def sparse(self, matrices: Floats) -> sparse.csc_array:
        lower = sparse.dia_array((self.lower(matrices), -np.arange(self._width)), (self._size, self._size)).tocsc()
        return lower + sparse.tril(lower, -1).T
