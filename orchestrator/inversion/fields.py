"""A field: a sum of modes, with parameters as coefficients, mapped into its bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..arrays import Array
from .sampling.walkers import interval_of

_CHUNK = 500  # points at which the field is worked out at a time, for all the draws


@dataclass(frozen=True)
class FieldEstimate:
    points: Array  # (P,), or (P, d) in d dimensions
    mean: Array  # (P,) the field at the posterior's mean; after sampling, the mean of the field
    lower: Array  # (P,) the ends of the 2-sigma band, mapped through any bounds
    upper: Array


@dataclass(frozen=True)
class Field:
    name: str
    parameters: tuple[str, ...]  # (K,) its coefficients
    points: Array  # (P, d)
    modes: Array  # (P, K), each times the root of its eigenvalue
    mean: float
    lower: float
    upper: float

    def values(self, coefficients: Sequence[float]) -> Array:
        """(P,). Summed in a fixed order, which a matrix product does not promise."""
        return self._bounded((self.modes * coefficients).sum(axis=1))

    def estimate(self, names: Sequence[str], mean: Array, factor: Array) -> FieldEstimate:
        """From the Gaussian over all the parameters. The map is monotonic, so it carries the band's ends exactly."""
        own = [names.index(name) for name in self.parameters]
        centre, reach = self.modes @ mean[own], 2 * np.linalg.norm(self.modes @ factor[own], axis=1)
        lower, upper = np.sort([self._bounded(centre - reach), self._bounded(centre + reach)], axis=0)
        return FieldEstimate(self._shown_points, self.values(mean[own].tolist()), lower, upper)

    def sampled(self, names: Sequence[str], draws: Array) -> FieldEstimate:
        """From (D, N) draws of all the parameters."""
        coefficients = draws[:, [names.index(name) for name in self.parameters]]
        parts = np.array_split(self.modes, math.ceil(len(self.modes) / _CHUNK))
        values = (self._bounded(coefficients @ modes.T) for modes in parts)
        mean, lower, upper = np.hstack([[each.mean(axis=0), *interval_of(each).T] for each in values])
        return FieldEstimate(self._shown_points, mean, lower, upper)

    @property
    def _shown_points(self) -> Array:
        return self.points[:, 0] if self.points.shape[1] == 1 else self.points

    def _bounded(self, total: Array) -> Array:
        """Zero gives the mean. With two bounds this is Cao and Huang's map, which falls as the sum grows."""
        below, above = self.mean - self.lower, self.upper - self.mean
        if np.isinf(below) and np.isinf(above):
            return self.mean + total
        if np.isinf(below) or np.isinf(above):
            bound = self.lower if np.isinf(above) else self.upper
            values = bound + (self.mean - bound) * np.exp(np.minimum(total, 300))
        else:
            values = self.lower + (below + above) * expit(np.log(below / above) - total)
        return np.where(total == 0, self.mean, np.clip(values, self.lower, self.upper))
