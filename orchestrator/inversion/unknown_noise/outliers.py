"""Data that no noise of their series could explain: far from the fit, or far from both their neighbours."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri, stdtrit

from ...arrays import Array
from .levels import Leveller, Levels
from .regression import Regression

Flags = NDArray[np.bool_]

_CHANCE = 0.01  # that sound data are found to have an outlier
_SUSPECTS = 0.15  # the largest share of the data that can be outliers; more would be a pattern or a level
_FREEDOM_PER_SUSPECT = 3  # so that enough is left to judge them by
_CHOICES = 3  # times that the suspects are chosen, each time by the fit without the last ones
_FEWEST_FOR_SPIKES = 20  # data of a series, for the size of a typical step between neighbours
_SPIKE = 5.0  # such steps
_FEWEST_FOR_A_PATTERN = 8  # data of a series
_JUMP = 0.6  # of the largest distance in a row of outliers: the residuals must jump so far at one of its ends
_LEAST_LEFT = 1e-9  # of a datum's variance, where the fit follows that datum alone


def typical(values: Array) -> float:
    """The std of Gaussian values around zero, whatever outliers there are among them."""
    return float(np.quantile(np.abs(values), 1 - _SUSPECTS) / ndtri(1 - _SUSPECTS / 2))


def spikes(values: Array) -> Array:
    """(n,): for a value that stands out from both its neighbours, by how much; for the others 0."""
    heights = np.zeros(len(values))
    if len(values) >= _FEWEST_FOR_SPIKES and (step := typical(np.diff(values))) > 0:
        neighbours = np.sort([values[:-2], values[2:]], axis=0)
        heights[1:-1] = np.abs(values[1:-1] - np.clip(values[1:-1], *neighbours))
        heights[heights < _SPIKE * step] = 0
    return heights


def outliers(regression: Regression, leveller: Leveller) -> tuple[Flags, Levels]:
    """Also the levels without them. All suspects are left out at first, so that none can hide another."""
    count = len(regression.series)
    suspects = np.zeros(count, bool)
    levels, scores = _judged(regression, leveller, suspects, np.ones(len(regression.counts)))
    most = min(max(1, _SUSPECTS * count), round(count - levels.solution.leverage.sum()) / _FREEDOM_PER_SUSPECT)
    for _ in range(_CHOICES if most >= 1 else 0):
        suspects = np.zeros(count, bool)
        suspects[np.argpartition(scores, -int(most))[-int(most) :]] = True
        levels, scores = _judged(regression, leveller, suspects, levels.variances)
    while True:
        # Outliers that are left out together make the rest look better than it is, so they need more evidence.
        chance = _CHANCE if suspects.sum() == 1 else _CHANCE**2
        excess = scores / -stdtrit(np.maximum(levels.freedom, 1), chance / (2 * count))[regression.series]
        residuals = regression.split(levels.solution.step @ regression.columns)
        cleared = suspects & (excess < 1)
        if cleared.sum() == suspects.sum() > 1:
            cleared[np.where(suspects, excess, 0).argmax()] = False
        if not cleared.any():
            cleared = np.concatenate([*map(_gradual, residuals, regression.split(suspects))])
        if not cleared.any():
            return suspects | (np.concatenate([*map(spikes, residuals)]) > 0), levels
        suspects &= ~cleared
        levels, scores = _judged(regression, leveller, suspects, levels.variances)


def _gradual(residuals: Array, suspects: Flags) -> Flags:
    """The suspects of a series that its residuals reach with no jump. They belong to a pattern."""
    found = np.zeros(len(suspects), bool)
    if len(residuals) < _FEWEST_FOR_A_PATTERN or suspects.all():
        return found
    jumps = np.pad(np.abs(np.diff(residuals)), 1)
    for start, end in np.flatnonzero(np.diff(suspects, prepend=False, append=False)).reshape(-1, 2):
        found[start:end] = max(jumps[start], jumps[end]) < _JUMP * np.abs(residuals[start:end]).max()
    return found


def _judged(regression: Regression, leveller: Leveller, left_out: Flags, variances: Array) -> tuple[Levels, Array]:
    """The levels without some data, and each datum's distance from what the others predict for it, in stds."""
    counts = regression.counts_of(~left_out)
    levels = leveller.levels(regression.known, regression.products(~left_out), counts, variances)
    slopes, noise = regression.columns[:-1], levels.variances[regression.series]
    doubt = np.einsum("rn,rn->n", slopes, levels.solution.covariance @ slopes)
    expected = np.where(left_out, noise + doubt, np.maximum(noise - doubt, _LEAST_LEFT * noise))
    return levels, np.abs(levels.solution.step @ regression.columns) / np.sqrt(expected)
