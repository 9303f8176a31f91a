"""The gas around a skin, and its march in time."""

from collections.abc import Sequence
from math import ceil, isfinite
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .grid import Array, Grid
from .loads import skin_forces
from .scheme import FLAT, new_scratch, signal_rates, stage, wall_gains
from .slab import Slab
from .walls import Embedding, donors, embed, swept

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

COURANT = 0.9
"""Summed over the three axes."""

LONGEST_MOVE = 0.25
"""The walls are found again before the skin has moved by this many cells."""

HALF_WING = ("far", "far", "symmetry", "far", "far", "far")


class FlowError(Exception):
    """A state that is not physical. The message says where and when, and every rank raises it."""


class Flow:
    """Starts as the free stream (rho, u, v, w, p). Every call is collective over `comm`.

    The skin is `triangles` (m, 3) of `nodes` (n, 3): watertight inside the grid, with outward normals.
    `boundaries` are "far" or "symmetry", for x min, x max, y min, y max, z min and z max.
    """

    def __init__(
        self,
        grid: Grid,
        free_stream: Sequence[float],
        triangles: ArrayLike,
        nodes: ArrayLike,
        gamma: float = 1.4,
        comm: "Intracomm | None" = None,
        boundaries: Sequence[str] = HALF_WING,
    ) -> None:
        self.grid, self.free_stream, self.gamma = grid, tuple(map(float, free_stream)), float(gamma)
        self.triangles = np.array(triangles, dtype=np.int64, order="C").reshape(-1, 3)
        self.nodes: Array = np.array(nodes, dtype=float, order="C").reshape(-1, 3)
        self.time = 0.0
        self.steps = 0
        """Runge-Kutta steps taken so far, of two stages each."""
        self._velocities: Array = np.zeros_like(self.nodes)
        self._slab = slab = Slab(grid, boundaries, comm)
        self._inverse = np.array([slab.cut(1 / width, 0.0) for width in np.meshgrid(*grid.widths, indexing="ij")])
        self._scratch = new_scratch(slab.strides[0])
        self._rates = np.empty(self._inverse.shape[1])
        self._place(embed(grid, self.triangles, self.nodes))
        self.load(np.multiply.outer(self.free_stream, np.ones(grid.shape)))

    def relax(self, steps: int) -> float:
        """March towards the steady flow around the skin at rest, each cell at its own pace.

        Returns the root mean square change of density in the last step, relative to the free stream's.
        """
        self._velocities = np.zeros_like(self.nodes)
        self._set_wall_motion()
        for step in range(steps + 1):
            self._survey(f"after {step} steps towards the steady flow")
            if step < steps:
                self._step(COURANT, self._live / np.maximum(self._rates, 1e-300))
        change = self._slab.interior(self._state[0] - self._previous[0]) / self.free_stream[0]
        squares = np.zeros(self.grid.shape[0])
        squares[self._slab.start : self._slab.stop] = (change**2).sum(axis=(1, 2))
        return float(np.sqrt(self._slab.merge(squares).sum() / np.prod(self.grid.shape)))

    def advance(self, dt: float, velocities: ArrayLike) -> None:
        """March by `dt` in as many steps as stability needs, while the nodes move at `velocities` (n, 3)."""
        velocities = np.array(velocities, dtype=float, order="C")
        if velocities.shape != self.nodes.shape or not (isfinite(dt) and dt > 0):
            raise ValueError(f"need dt > 0 and velocities of shape {self.nodes.shape}, got {dt} and {velocities.shape}")
        self._check_speed(velocities)
        self._velocities = velocities
        moves = max(ceil(dt * (abs(velocities) / self.grid.finest).max(initial=0.0) / LONGEST_MOVE), 1)
        for _ in range(moves):
            self._march(dt / moves)
            self._move(dt / moves)

    def forces(self) -> Array:
        """The nodal forces (n, 3) of the pressure above the free stream's, the same on every rank."""
        skin = self.triangles, self.nodes, self._velocities
        solid, ambient = self._embedding.solid, self.free_stream[4]
        return skin_forces(self.grid, self._slab, self._state, solid, *skin, ambient, self.gamma)

    def gather(self) -> Array | None:
        """On rank 0, density, u, v, w and pressure as (5, nx, ny, nz). In solid cells they mean nothing."""
        return self._slab.gather(self._state)

    def load(self, primitives: ArrayLike) -> None:
        """Set the state to what `gather` gave. Every rank is given all of it."""
        whole = np.asarray(primitives, dtype=float)
        if whole.shape != (5, *self.grid.shape):
            raise ValueError(f"this grid needs a state of shape {(5, *self.grid.shape)}, got {whole.shape}")
        self._state = np.array([self._slab.cut(*pair) for pair in zip(whole, self.free_stream, strict=True)])
        self._slab.fill_ghosts(self._state)
        self._middle, self._previous = self._state.copy(), self._state.copy()
        self._survey("at the start")

    def solid(self) -> NDArray[np.bool_]:
        """Which cells (nx, ny, nz) have their centre inside the skin."""
        return self._embedding.solid.copy()

    def _march(self, span: float) -> None:
        """Advance the gas between walls that have a velocity but stay on their faces."""
        self._set_wall_motion()
        while span > 0.0:
            dt = span / ceil(span * self._fastest / COURANT)
            self._step(dt, self._live)
            span -= dt
            self.time += dt
            self._survey(f"at t = {self.time:.6g}")

    def _step(self, dt: float, pace: Array) -> None:
        """Heun's method. Each cell advances by `dt` times its pace."""
        start = self._state
        fixed = self._flags, self._inverse, pace, self._walls, self._gains, self._scratch, self._slab.strides
        for state, result, share in ((start, self._middle, 1.0), (self._middle, self._previous, 0.5)):
            wall_gains(self._gains, state, self._inverse, self._walls, self._motion, self.gamma)
            stage(result, state, start, *fixed, (dt, share, self.gamma))
            self._slab.fill_ghosts(result)
        self._state, self._previous = self._previous, start
        self.steps += 1

    def _move(self, dt: float) -> None:
        """Move the skin, and refill each cell that it swept with the mean of its good neighbours."""
        if not self._velocities.any():
            return
        before, old_nodes = self._embedding, self.nodes
        self.nodes = old_nodes + dt * self._velocities
        self._place(embed(self.grid, self.triangles, self.nodes))
        stale = swept(self.grid, before, self._embedding, old_nodes)
        if not stale.any():
            return
        cells = np.argwhere(stale)
        for cell in cells[self._slab.owns(cells)]:
            if len(good := self._slab.index(donors(cell, self._embedding, stale))):
                self._state[:, self._slab.index(cell)] = self._state[:, good].mean(axis=1)
        self._slab.fill_ghosts(self._state)

    def _place(self, embedding: Embedding) -> None:
        """Take this rank's part of the embedding."""
        slab, walls = self._slab, embedding.walls
        self._embedding, self._owned = embedding, slab.owns(walls.cells)
        self._flags = slab.cut(embedding.flags, FLAT * 0b111)
        self._live = slab.cut(~embedding.solid, False).astype(float)
        self._walls = np.column_stack([slab.index(walls.cells), walls.axes, walls.sides])[self._owned]
        self._gains = np.empty((5, len(self._walls)))

    def _set_wall_motion(self) -> None:
        walls = self._embedding.walls
        self._motion = np.column_stack([walls.normals, walls.speeds(self._velocities)])[self._owned]

    def _check_speed(self, velocities: Array) -> None:
        """A structure that has blown up would otherwise ask for endless moves."""
        wild = ~(abs(velocities) / self.grid.finest < 10 * self._fastest).all(axis=1)
        if wild.any():
            node = wild.argmax()
            raise FlowError(
                f"at t = {self.time:.6g}, the skin at {_point(self.nodes[node])} has the velocity "
                f"{_point(velocities[node])}, which the gas cannot follow; shorten the coupling step"
            )

    def _survey(self, when: str) -> None:
        """Find the signal rates that limit the next step, and stop if the state is not physical."""
        signal_rates(self._rates, self._state, self._inverse, self.gamma)
        self._fastest = self._slab.largest(self._rates.max())
        if isfinite(self._fastest):
            return
        faults = np.argwhere(~np.isfinite(self._slab.interior(self._rates))) + np.array([self._slab.start, 0, 0])
        places = [_point([axis[i] for axis, i in zip(self.grid.centres, cell, strict=True)]) for cell in faults[:1]]
        where = next(filter(None, self._slab.from_all("".join(places))), "the far field")
        raise FlowError(
            f"{when}, the density or pressure at {where} is not positive; make the flow or the skin's motion gentler"
        )


def _point(values: Array | Sequence[float]) -> str:
    return f"({', '.join(f'{value:.4g}' for value in values)})"
