"""A smooth map from the unbounded coordinates that the methods use to bounded physical values.

Within `scale` of a bound the map is exponential, so no step can cross the bound. Farther away it is the
identity, so a long step away from a bound does not explode as it would under a logarithm.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

_TINY = np.finfo(float).tiny  # some solvers cannot read a smaller number


def _softplus(t: Array) -> Array:
    return np.logaddexp(0.0, t)


@dataclass(frozen=True)
class Bounds:
    lower: Array  # (N,), -inf where there is none
    upper: Array  # (N,), +inf where there is none
    scale: Array  # (N,)

    @classmethod
    def around(cls, mean: Array, std: Array, lower: Array, upper: Array) -> "Bounds":
        """Bend the map between the starting mean and its nearest bound, unless that is far away."""
        return cls(lower, upper, np.minimum(np.minimum(mean - lower, upper - mean), 10 * std))

    def physical(self, z: Array) -> Array:
        """(..., N) unbounded -> (..., N) strictly inside the bounds."""
        below, above = (self.lower - z) / self.scale, (z - self.upper) / self.scale
        # clip(z) plus two small terms: precise next to a bound and far from it.
        bend = _softplus(-np.abs(below)) - _softplus(-np.abs(above))
        x = np.clip(z, self.lower, self.upper) + self.scale * bend
        return np.clip(x, np.nextafter(self.lower + _TINY, np.inf), np.nextafter(self.upper - _TINY, -np.inf))

    def unbounded(self, x: Array) -> Array:
        """The inverse of `physical`."""
        from_lower, from_upper = (x - self.lower) / self.scale, (self.upper - x) / self.scale
        z: Array = x + self.scale * (np.log(-np.expm1(-from_lower)) - np.log(-np.expm1(-from_upper)))
        return z

    def slope(self, z: Array) -> Array:
        """d physical / dz."""
        below, above = (self.lower - z) / self.scale, (z - self.upper) / self.scale
        width = (self.upper - self.lower) / self.scale
        slope: Array = -np.expm1(-width) * np.exp(-_softplus(below) - _softplus(above))
        return slope

    def widest(self, z: Array) -> Array:
        """The largest useful std around z.

        Past a bound the map flattens and hides the data. Left alone, the spread would double at every iteration,
        until the sigma points reached far back into the interior and spoiled the other parameters.
        """
        return np.where((z < self.lower) | (z > self.upper), self.scale, np.inf)
