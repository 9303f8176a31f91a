"""What one stencil says about the model around its centre, and the Gaussian that UKI would settle on if that held."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ..algebra import compress, in_stds, lower_factor

_GROWTH = 5.0  # the most that a std may grow in one round
_FLAT = 1e3  # a direction whose std would grow by more than this is uninformed, and grows as slowly as in UKI


@dataclass(frozen=True)
class LocalModel:
    """Row j of `slopes` and `bends` belongs to column j of `factor`."""

    centre: Array  # (N,)
    factor: Array  # (N, N)
    residual: Array  # (M,)
    slopes: Array  # (N, M): the change of the residual over one column
    bends: Array  # (N, M): the even part of the response at UKI's sigma points, with UKI's weights

    @property
    def jacobian(self) -> Array:
        """(N, M)."""
        return in_stds(self.factor, np.eye(len(self.factor))).T @ self.slopes

    @property
    def bend(self) -> float:
        """How far from linear the model is across the stencil, in units of the noise."""
        return float(np.linalg.norm(self.bends) / np.sqrt(len(self.bends)))

    @property
    def cramped(self) -> bool:
        """Whether the data leave some std wider than it may grow in one round."""
        return self._normal_form[2]

    @property
    def lopsided(self) -> bool:
        """Whether some pair of points responds so unevenly that its own bend hides most of what its slope says."""
        overlap = np.einsum("jm,jm->j", self.bends, self.slopes)
        hidden = overlap**2 / (2 + np.sum(self.bends**2, axis=1))
        return bool(np.any(hidden > 0.6 * np.sum(self.slopes**2, axis=1)))

    @cached_property
    def fixed_point(self) -> tuple[Array, Array]:
        """The mean and Cholesky factor at which UKI's update would change nothing.

        That is Gauss-Newton's answer with the noise covariance I + bends' bends / 2.
        """
        root, pull, _ = self._normal_form
        inverse = np.linalg.inv(root)
        return self.centre - self.factor @ inverse @ pull, lower_factor((self.factor @ inverse).T)

    def step(self, metric: Array, radius: float, least: Array, most: Array) -> Array:
        """Toward that mean, by at most `radius` stds of the Gaussian whose factor is `metric`: Levenberg's step.

        Each component stays between `least` and `most`; where one is held back, the others make up for it.
        """
        root, pull, _ = self._normal_form
        patterns, strengths, directions = np.linalg.svd(root @ in_stds(self.factor, metric))
        gradient = strengths * (pull @ patterns)
        damping = 0.0
        for _ in range(50):  # Newton's method on the reciprocal of the length, which rises to the root
            weights = gradient / (strengths**2 + damping)
            if not (length := np.linalg.norm(weights)) > 1.01 * radius:
                break
            damping += (length / radius - 1) * length**2 / np.sum(weights**2 / (strengths**2 + damping))
        step = -metric @ (weights @ directions)
        if np.all((least <= step) & (step <= most)) or not np.isfinite(step).all():
            return np.asarray(step)
        from scipy.optimize import lsq_linear

        units = np.diag(scale := np.linalg.norm(metric, axis=1))
        system = np.vstack([root @ in_stds(self.factor, units), np.sqrt(damping) * in_stds(metric, units)])
        target = np.concatenate([-pull, np.zeros(len(pull))])
        step = scale * lsq_linear(system, target, (least / scale, most / scale), "bvls").x
        return np.asarray(step / max(1.0, np.linalg.norm(in_stds(metric, step)) / radius))

    @cached_property
    def _normal_form(self) -> tuple[Array, Array, bool]:
        """root, pull and `cramped`. At u columns of `factor` from the centre, the misfit is |root u + pull|^2 / 2."""
        size = len(self.centre)
        small = compress(np.vstack([self.residual, self.slopes, self.bends]))
        noise = lower_factor(np.vstack([np.eye(len(small)), small[size + 1 :] / np.sqrt(2)]))
        whitened = in_stds(noise, small[: size + 1].T)
        patterns, strengths, directions = np.linalg.svd(whitened[:, 1:], full_matrices=False)
        held = np.maximum(strengths, np.where(strengths < 1 / _FLAT, np.sqrt(0.5), 1 / _GROWTH))
        return held[:, None] * directions, strengths / held * (whitened[:, 0] @ patterns), bool(any(held > strengths))


def jitter(residuals: Array, size: int) -> float:
    """The std of the part of each output that is no smooth function of the `size` parameters; 0 if none shows.

    The singular values of a smooth model's (K, M) outputs fall steeply. Jitter puts a level floor under them.
    """
    lengths = np.linalg.norm(residuals, axis=1)
    residuals = residuals[lengths <= 1e6 * lengths.min(initial=np.inf)]  # the rounding of a wild run is no jitter
    count = min(len(residuals), residuals.shape[1] // 2, 4 * size + 8)
    if count < size + 4:
        return 0.0
    rows = residuals[-count:]
    floor = np.linalg.svd(compress(rows - rows.mean(axis=0)), compute_uv=False)[-4:-1]
    if floor[0] > 1.5 * floor[-1]:
        return 0.0
    return float(floor[-1] / (np.sqrt(rows.shape[1] - size) - np.sqrt(count - size - 1)))


def divergence(mean: Array, factor: Array, other_mean: Array, other_factor: Array) -> float:
    """The Kullback-Leibler divergence between two Gaussians, for each parameter, as the mean of both ways round."""
    total = 0.0
    for base, spread in ((factor, other_factor), (other_factor, factor)):
        total += float(np.sum(in_stds(base, np.column_stack([spread, mean - other_mean])) ** 2))
    return max(0.0, total / (4 * len(mean)) - 0.5)
