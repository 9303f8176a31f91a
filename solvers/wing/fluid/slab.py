"""One rank's share of the grid: a run of planes across x, wrapped in ghost cells.

Fields are flat along their last axis, with z running fastest, so a neighbour is a fixed stride away.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .grid import Array, Grid, Indices

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

GHOSTS = (2, 1, 1)
"""Layers on each side. A slope across ranks needs two; the cells on a boundary have none, and need one."""


class Slab:
    def __init__(self, grid: Grid, boundaries: Sequence[str], comm: "Intracomm | None") -> None:
        if len(boundaries) != 6 or not set(boundaries) <= {"far", "symmetry"}:
            raise ValueError(f"boundaries must be six of 'far' and 'symmetry', from x min to z max, got {boundaries}")
        self.rank, self.ranks = (0, 1) if comm is None else (comm.rank, comm.size)
        self._comm = comm if self.ranks > 1 else None
        nx, ny, nz = grid.shape
        if self._comm and nx < GHOSTS[0] * self.ranks:
            raise ValueError(f"a grid of {nx} cells along x is too small for {self.ranks} fluid ranks: use fewer")
        self.start, self.stop = nx * self.rank // self.ranks, nx * (self.rank + 1) // self.ranks
        self.shape = (self.stop - self.start + 2 * GHOSTS[0], ny + 2, nz + 2)
        self.strides = ((ny + 2) * (nz + 2), nz + 2, 1)
        outer = (self.start == 0, self.stop == nx, True, True, True, True)
        self._mirrors = [divmod(side, 2) for side in range(6) if outer[side] and boundaries[side] == "symmetry"]

    def cut(self, whole: NDArray[Any], ghost: float) -> NDArray[Any]:
        """This rank's part of a field of shape (nx, ny, nz), with the value `ghost` beyond the boundaries."""
        part = np.full(self.shape, ghost, whole.dtype)
        low, high = max(self.start - GHOSTS[0], 0), min(self.stop + GHOSTS[0], len(whole))
        shift = GHOSTS[0] - self.start
        part[low + shift : high + shift, 1:-1, 1:-1] = whole[low:high]
        return part.ravel()

    def index(self, cells: Indices) -> Indices:
        """Where the grid's cells (n, 3) are in this rank's fields."""
        return np.asarray((cells + GHOSTS - (self.start, 0, 0)) @ self.strides)

    def owns(self, cells: Indices) -> NDArray[np.bool_]:
        return (self.start <= cells[:, 0]) & (cells[:, 0] < self.stop)

    def interior(self, field: Array) -> Array:
        """A view of the cells that this rank owns, with three axes for space."""
        return field.reshape(*field.shape[:-1], *self.shape)[..., 2:-2, 1:-1, 1:-1]

    def fill_ghosts(self, state: Array) -> None:
        """Mirror the state in the symmetry planes and swap halos. Far-field ghosts keep the free stream."""
        box = state.reshape(5, *self.shape)
        for axis, high in self._mirrors:
            layers, depth = box.swapaxes(1, 1 + axis), GHOSTS[axis]
            ghost, inside = (-depth, -depth - 1) if high else (depth - 1, depth)
            layers[:, ghost] = layers[:, inside]
            layers[1 + axis, ghost] *= -1.0
        if self._comm:
            sides = [(self.rank - 1, box[:, 2:4], box[:, :2]), (self.rank + 1, box[:, -4:-2], box[:, -2:])]
            for other, edge, halo in sides[:: 1 if self.rank % 2 else -1]:  # pairs swap at the same time
                if 0 <= other < self.ranks:
                    received = np.empty(halo.shape)
                    self._comm.Sendrecv(edge.copy(), other, recvbuf=received, source=other)
                    halo[:] = received

    def merge(self, values: Array) -> Array:
        """The sum over ranks. Callers let one rank alone fill each entry, so nothing is rounded."""
        if not self._comm:
            return values
        merged = np.empty_like(values)
        self._comm.Allreduce(values, merged)
        return merged

    def largest(self, value: float) -> float:
        """The maximum over ranks, or nan if any has nan."""
        values = np.zeros(self.ranks)
        values[self.rank] = value
        return float(self.merge(values).max())

    def from_all(self, message: str) -> list[str]:
        return self._comm.allgather(message) if self._comm else [message]

    def gather(self, state: Array) -> Array | None:
        parts = self._comm.gather(self.interior(state)) if self._comm else [self.interior(state)]
        return np.concatenate(parts, axis=1) if parts else None
