"""Which draws to run: those that leave the emulator the least error over all the draws."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...sequences import thinned

_CANDIDATES = 400  # draws from the whole posterior
_TAIL = 0.015  # of the draws: each parameter's tails beyond this share decide its interval, so they count for more,
_IN_THE_TAILS = 300  # with so many candidates in all
_SMOOTH, _JITTER = 6.0, 1e-8  # outputs that are not known yet are taken to bend over so many stds, with this jitter


def well_spread(
    draws: Array, count: int, covariance_at: Callable[[Array], tuple[Array, float]], barred: Array
) -> Array:
    """(count, N), the most useful first. The `barred` points have been tried, and are kept clear of.

    `covariance_at` gives that of the emulator's errors at some points, and the variance of a run's own error.
    """
    order, tail = np.argsort(draws, axis=0), int(_TAIL * len(draws))
    tails = np.unique([order[:tail], order[-tail:]])
    numbers = np.union1d(thinned(np.arange(len(draws)), _CANDIDATES), thinned(tails, _IN_THE_TAILS))
    points = np.vstack([barred, np.unique(draws[numbers], axis=0)])
    covariance, jitter = covariance_at(points)
    for place in range(len(barred)):
        covariance = _after_a_run(covariance, jitter, place)
    chosen = list(range(len(barred)))
    while len(chosen) < min(len(points), len(barred) + count):
        gains = np.sum(covariance[len(barred) :] ** 2, axis=0) / (np.maximum(np.diag(covariance), 0) + jitter)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        covariance = _after_a_run(covariance, jitter, chosen[-1])
    return points[chosen[len(barred) :]]


def spread_over(draws: Array, count: int) -> Array:
    """(count, N), for a case that has no run yet."""
    from scipy.spatial.distance import cdist

    def covariance_at(points: Array) -> tuple[Array, float]:
        scaled = points / (_SMOOTH * draws.std(axis=0))
        return np.exp(-cdist(scaled, scaled, "sqeuclidean")), _JITTER

    return well_spread(draws, count, covariance_at, draws[:0])


def _after_a_run(covariance: Array, jitter: float, place: int) -> Array:
    variance = max(covariance[place, place], 0) + jitter
    return np.asarray(covariance - np.outer(covariance[place], covariance[place]) / variance)
