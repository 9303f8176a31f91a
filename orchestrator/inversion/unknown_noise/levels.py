"""The size of each series' noise, by restricted likelihood. Series with few data borrow from the others.

The borrowing is Smyth's moderated variance (Statistical Applications in Genetics and Molecular Biology 3, 2004).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, gammaln, softmax

from ...arrays import Array
from .regression import Solution

# How alike the series may be: the degrees of freedom that their common level is worth to each, and how likely that is.
_BORROWED = np.array([0.5, 2.0, 8.0, 1000.0])[:, None, None]
_LOG_CHANCE = np.log([0.1, 0.1, 0.2, 0.6])[:, None]
_LEAST_FREEDOM = 0.5  # of all the series that borrow from each other: with less, they keep their first guess
_MOST_STEPS = 30  # of either iteration here; they need a few
_LONGEST_STEP = 2.0  # of the logarithm of the common variance, so that Newton's method cannot overshoot
_SETTLED = 1e-3  # a relative change of a variance that ends an iteration


@dataclass(frozen=True)
class Pool:
    """Series that borrow from each other."""

    members: NDArray[np.intp]  # (P,)
    sizes: Array  # (H, P): in each of H views, the levels that would be alike, up to a common factor


@dataclass(frozen=True)
class Levels:
    variances: Array  # (S,) in units of the first guess
    freedom: Array  # (S,) the degrees of freedom behind each, with those borrowed; 0 if it is only the guess
    solution: Solution


@dataclass(frozen=True)
class Leveller:
    pools: tuple[Pool, ...]
    least: Array  # (S,) variances

    def levels(self, known: Array, products: Array, counts: NDArray[np.intp], variances: Array) -> Levels:
        """For series with these products and counts of data. The search starts from the `variances`."""
        for _ in range(_MOST_STEPS):
            solution, before = Solution.of(known, products, variances), variances
            own = np.maximum(counts - solution.leverage, 0)
            squares = np.maximum(solution.squares, self.least * own)
            variances, freedom = np.ones(len(counts)), np.zeros(len(counts))
            for pool in self.pools:
                if own[members := pool.members].sum() >= _LEAST_FREEDOM:
                    variances[members], freedom[members] = _moderated(squares[members], own[members], pool.sizes)
            if np.abs(variances / before - 1).max() < _SETTLED:
                break
        return Levels(variances, freedom, Solution.of(known, products, variances))


def _moderated(squares: Array, own: Array, sizes: Array) -> tuple[Array, Array]:
    """The variances and their degrees of freedom, averaged over how alike the series are, and in which view."""
    if len(own) == 1:
        return squares / own, own
    prior = _BORROWED * _common_variance(squares / sizes**2, own) * sizes**2
    total = _BORROWED + own
    evidence = gammaln(total / 2) - gammaln(_BORROWED / 2) + (_BORROWED * np.log(prior)) / 2
    evidence -= total * np.log(prior + squares) / 2
    weights = softmax(evidence.sum(axis=2) + _LOG_CHANCE)[..., None]
    others = own.sum() - own
    freedom = own + _BORROWED * others / (_BORROWED + others)
    variances = np.exp(np.sum(weights * np.log((prior + squares) / total), axis=(0, 1)))
    return variances, np.sum(weights * freedom, axis=(0, 1))


def _common_variance(squares: Array, own: Array) -> Array:
    """(4, H, 1): the most likely one for each entry of `_BORROWED` and each view, by Newton's method."""
    tiny = np.finfo(float).tiny
    logs = np.log(squares + tiny)
    start = np.average(logs - np.log(own + tiny), axis=1, weights=own)
    common = np.tile(start[:, None], _BORROWED.shape)
    for _ in range(_MOST_STEPS):
        share = expit(logs - np.log(_BORROWED) - common)
        slope = np.sum((_BORROWED + own) * share - own, axis=2, keepdims=True)
        curvature = np.sum((_BORROWED + own) * share * (1 - share), axis=2, keepdims=True)
        step = slope / np.maximum(curvature + tiny, np.abs(slope) / _LONGEST_STEP)
        common += step
        if np.abs(step).max() < _SETTLED:
            break
    return np.asarray(np.exp(common))
