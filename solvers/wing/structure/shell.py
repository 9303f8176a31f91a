"""The clamped wing: its modes, its static deflection and its motion."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import eigsh, spsolve
from threadpoolctl import ThreadpoolController

from ..geometry import Floats, mesh
from . import element
from .band import Band
from .kernels import subtract_internal_forces, turn
from .material import Material, StructureError, remaining_stiffness

TOLERANCE = 1e-5
"""An iteration has converged when its last correction is this small a part of the motion it solves for."""

ROUND_OFF = 1e-11
"""Or when the correction is this small, in inches."""

MAX_ITERATIONS = 40

PATIENCE = 9
"""A time step factorises a new Jacobian after this many iterations with the one it has."""

LOAD_STEP = 2.0
"""The linear deflection, in inches, that one increment of a static load may cause."""


class Shell:
    """The wing, clamped at the root and at first at rest. `damage` has one w for each equal strip, root first."""

    def __init__(self, material: Material, damage: ArrayLike = (0.0,), chordwise: int = 20, spanwise: int = 20) -> None:
        self.nodes, self.triangles = mesh(chordwise, spanwise)
        intact = np.repeat(remaining_stiffness(damage, spanwise), 2 * chordwise)
        self._elements, self._inertia = element.discretise(self.nodes, self.triangles, material, intact)
        self._free = slice(chordwise + 1, None)
        self._band = Band(self.triangles, clamped=chordwise + 1)
        self._rest = np.zeros_like(self._inertia)
        self._state = self._rate = self._mean_rate = self._rest
        self._factor, self._factored_state, self._factored_dt = np.empty(0), self._rest, 0.0
        self._blas = ThreadpoolController()

    @property
    def displacement(self) -> Floats:
        """(k, 3), a copy."""
        return self._state[:, :3].copy()

    @property
    def velocity(self) -> Floats:
        """(k, 3), a copy."""
        return self._rate[:, :3].copy()

    @property
    def energy(self) -> float:
        """Kinetic plus strain energy."""
        return float((self._inertia * self._rate**2).sum() / 2) + element.energy(self._elements, self._state)

    def sample(self, points: ArrayLike) -> Floats:
        """The displacement (s, 3) at places (s, 2) on the undeformed planform."""
        points = np.asarray(points, dtype=float)
        offsets = points.T - self.nodes[self.triangles, :2].mean(axis=1)[:, :, None]
        weights = 1 / 3 + self._elements.gradients @ offsets
        inside = weights.min(axis=1)
        if not (found := inside.max(axis=0) > -1e-6).all():
            raise StructureError(f"the point {points[~found][0].tolist()} is not on the wing's planform")
        home = inside.argmax(axis=0)
        corners = self._state[self.triangles[home], :3]
        return np.asarray(np.einsum("si,sid->sd", weights[home, :, np.arange(len(points))], corners))

    def frequencies(self, count: int) -> Floats:
        """The lowest natural frequencies of the unloaded wing, in Hz, ascending."""
        inertia = self._inertia[self._free].ravel()
        if not 0 < count < inertia.size:
            raise StructureError(f"the number of frequencies must be from 1 to {inertia.size - 1}, got {count}")
        stiffness, mass = self._stiffness(self._rest), sparse.diags_array(inertia)
        squares = eigsh(stiffness, count, mass, sigma=0, v0=np.ones(inertia.size), return_eigenvectors=False)
        return np.asarray(np.sqrt(np.sort(squares)) / (2 * np.pi))

    def static(self, pressure: float, nonlinear: bool = True) -> Floats:
        """The displacement (k, 3) under a uniform pressure from below, which follows the surface.

        The shell's own state is neither used nor changed.
        """
        if not np.isfinite(pressure):
            raise StructureError(f"the pressure must be finite, got {pressure}")
        linear = self._newton_correction(self._rest, pressure)
        if not nonlinear:
            return linear[:, :3]
        state, increments = self._rest, 1 + int(np.abs(linear[:, 2]).max() / LOAD_STEP)
        for increment in range(1, increments + 1):
            state = self._equilibrium(state, pressure * increment / increments)
        return state[:, :3]

    def step(self, dt: float, forces: Floats) -> None:
        """Advance by the energy-conserving mid-point rule, under nodal `forces` (k, 3) taken at the half step."""
        if not 0 < dt < np.inf:
            raise StructureError(f"the time step must be positive and finite, got {dt}")
        if np.shape(forces) != self.nodes.shape or not np.isfinite(forces).all():
            raise StructureError(f"the forces on the wing must be finite and of shape {self.nodes.shape}")
        load = 2 / dt * self._inertia * self._rate
        load[:, :3] += forces
        motion = self._motion(dt, load)
        self._state, self._mean_rate = self._state + motion, motion / dt
        self._rate = 2 * self._mean_rate - self._rate

    def _motion(self, dt: float, load: Floats) -> Floats:
        """Solve `2 M motion / dt^2 + internal forces = load` by Newton's method with an old Jacobian.

        What ages a Jacobian fastest is that the stiff membrane directions turn with the wing. So each residual is
        turned back to the shape that was factorised, and each correction forward again.
        """
        old, motion, mass = self._state, dt * self._mean_rate, 2 / dt**2 * self._inertia
        for iteration in range(MAX_ITERATIONS):
            new, middle = old + motion, old + motion / 2
            residual = self._unbalanced(load - mass * motion, old, new)
            if not np.isfinite(residual).all():
                break
            if (iteration and iteration % PATIENCE == 0) or not 0.9 * dt < self._factored_dt < 1.1 * dt:
                self._factorise(dt, old, new)
            turn(residual, middle, self._factored_state)
            correction = np.zeros_like(motion)
            solution, _ = lapack.dpbtrs(self._factor, residual[self._free].ravel(), lower=True)
            correction[self._free] = solution.reshape(-1, 5)
            turn(correction, self._factored_state, new)
            motion += correction
            if _converged(correction, motion):
                return motion
        raise self._failed_step(dt)

    def _factorise(self, dt: float, old: Floats, new: Floats) -> None:
        middle = (old + new) / 2
        with self._blas.limit(limits=1):  # threads only slow a band this narrow
            jacobian = self._band.lower(element.tangent(self._elements, middle, [old, new]) / 2)
            jacobian[0] += 2 / dt**2 * self._inertia[self._free].ravel()
            factor, indefinite = lapack.dpbtrf(jacobian, lower=True, overwrite_ab=True)
        if indefinite:
            raise self._failed_step(dt)
        self._factor, self._factored_state, self._factored_dt = factor, middle, dt

    def _failed_step(self, dt: float) -> StructureError:
        return StructureError(
            f"the wing's structure did not converge in a step of {dt:g} s, at a deflection of "
            f"{np.abs(self._state[:, 2]).max():.3g} inches: shorten the step, or lessen the load or the damage"
        )

    def _equilibrium(self, state: Floats, pressure: float) -> Floats:
        for _ in range(MAX_ITERATIONS):
            correction = self._newton_correction(state, pressure)
            state = state + correction
            if not np.hypot(state[:, 3], state[:, 4]).max() < 1:
                break
            if _converged(correction, state):
                return state
        raise StructureError(f"the wing found no equilibrium at a pressure of {pressure:g}: lessen the load or damage")

    def _newton_correction(self, state: Floats, pressure: float) -> Floats:
        a, b, c = (self.nodes + state[:, :3])[self.triangles.T]
        load, correction = np.zeros_like(state), np.zeros_like(state)
        np.add.at(load[:, :3], self.triangles, pressure / 6 * np.cross(b - a, c - a)[:, None])
        residual = self._unbalanced(load, state, state)[self._free].ravel()
        correction[self._free] = spsolve(self._stiffness(state), residual, "NATURAL").reshape(-1, 5)
        return correction

    def _stiffness(self, state: Floats) -> sparse.csc_array:
        return self._band.sparse(element.tangent(self._elements, state, [state]))

    def _unbalanced(self, load: Floats, old: Floats, new: Floats) -> Floats:
        """What the internal forces leave of `load`, which is overwritten."""
        subtract_internal_forces(*self._elements, old, new, load, np.empty((2, 9)))
        return load


def _converged(correction: Floats, motion: Floats) -> bool:
    return bool(np.abs(correction).max() <= TOLERANCE * np.abs(motion).max() + ROUND_OFF)
