"""What one stencil says about the model around its centre, and the Gaussian that UKI would settle on if that held."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .algebra import compress, in_stds, lower_factor

_GROWTH = 3.0  # the most that a std may grow in one round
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

    def fixed_point(self, ridge: Array) -> tuple[Array, Array]:
        """The mean and Cholesky factor at which UKI's update would change nothing.

        That is Gauss-Newton's answer with the noise covariance I + bends' bends / 2.
        `ridge` (N, N) shortens the step d, by adding |ridge d|^2 to the squared residual.
        """
        size = len(self.centre)
        small = compress(np.vstack([self.residual, self.slopes, self.bends]))
        bends = small[size + 1 :]
        noise = lower_factor(np.vstack([np.eye(len(small)), bends / np.sqrt(2)]))
        whitened = in_stds(noise, small[: size + 1].T)
        patterns, strengths, directions = np.linalg.svd(whitened[:, 1:], full_matrices=False)
        held = np.maximum(strengths, np.where(strengths < 1 / _FLAT, np.sqrt(0.5), 1 / _GROWTH))
        factor = lower_factor(directions / held[:, None] @ self.factor.T)

        system = np.vstack([held[:, None] * directions, ridge @ self.factor])
        pull = np.concatenate([strengths / held * (whitened[:, 0] @ patterns), np.zeros(size)])
        return self.centre - self.factor @ np.linalg.lstsq(system, pull)[0], factor


def jitter(residuals: Array, size: int) -> float:
    """The std of the part of each output that is no smooth function of the `size` parameters; 0 if none shows.

    The singular values of a smooth model's (K, M) outputs fall steeply. Jitter puts a level floor under them.
    """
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
