"""Estimate the noise from the residuals: its level, its correlation in time, and outliers.

See docs/explanation/noise.md.
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..algebra import bounded_step, in_stds
from ..problem import Problem
from ..state import State
from . import correlation, guess
from .correlation import WHITE, Group, Shape, Track
from .levels import Leveller, Levels, Pool
from .outliers import Flags, outliers, spikes
from .record import NoiseEstimate, NoiseFit, coordinate, typical_step
from .regression import Regression

__all__ = ["NoiseEstimate", "NoiseFit", "estimate", "first_guess", "is_due", "poorly_fitted"]

_NEAR = 0.2  # of the chi-square: when a step could remove no more than this, the residuals are mostly noise
_REACH = 30.0  # starting stds: the regression takes no credit for longer steps, such as one past a bound
_OTHER_UNITS = 10.0  # times the usual size: larger data are likely of another kind, with a larger noise
_SELF_SUFFICIENT = 200  # data of a series that has nothing to gain from sharing the shape of its correlation
_PASSES = 2  # over series with shapes of their own, since each is judged by the fit that the others give


def first_guess(problem: Problem) -> NoiseFit | None:
    """None if all the noise is stated. A spike has no weight for now, so that it cannot mislead the first steps."""
    if not problem.unknown:
        return None
    count, size = len(problem.data), len(problem.mean)
    if count <= size and not problem.keep_prior and set(problem.unknown) - set(problem.guessed):
        raise InputError(
            f"the noise cannot be estimated from {count} data, since {size} parameters can fit them exactly; "
            "state the noise, add data or fix a parameter"
        )
    series, usual = [problem.series_rows[number] for number in problem.unknown], _usual_size(problem)
    levels = [
        1.0 if number in problem.guessed else guess.first_level(problem.data[rows], usual)
        for number, rows in zip(problem.unknown, series, strict=True)
    ]
    rows, heights = np.concatenate(series), np.concatenate([spikes(problem.data[rows]) for rows in series])
    none, ones = np.zeros(len(series)), np.ones(len(series))
    return NoiseFit(np.array(levels), none, ones, none, ones, rows[heights > 0], heights[heights > 0], is_guess=True)


def is_due(problem: Problem, state: State) -> bool:
    """Whether the fit is near enough to leave the first guess. `problem` has the noise that whitened the state."""
    if state.is_exploring or any(poorly_fitted(problem, state)):
        return False
    slopes, endless = problem.factor.T @ state.jacobian, np.full(len(state.mean), np.inf)
    gained = bounded_step(state.residual, slopes, _REACH**-2, np.array([-endless, endless])) @ slopes
    return bool(gained @ gained < _NEAR * (state.residual @ state.residual))


def poorly_fitted(problem: Problem, state: State) -> Iterator[tuple[str, float]]:
    """The series of unknown noise of which the fit leaves a large pattern, and its share of their variation."""
    residual = problem.noise.colour(state.residual[: len(problem.data)])
    for number in problem.unknown:
        rows = problem.series_rows[number]
        if share := guess.unexplained(residual[rows], problem.data[rows]):
            yield problem.labels[number], share


def estimate(problem: Problem, used: Problem, state: State) -> NoiseFit:
    """From the state's linear model, which is whitened by the noise of `used`. Nothing else of that noise counts."""
    first = first_guess(problem)
    assert first, "some noise is unknown"
    series = [problem.series_rows[number] for number in problem.unknown]
    rows, numbers = np.concatenate(series), np.repeat(np.arange(len(series)), [len(each) for each in series])
    units = problem.noise.std[rows] * first.level[numbers]
    columns = np.vstack([state.jacobian, state.residual])
    reach = np.vstack([in_stds(_REACH * problem.factor, np.eye(len(state.mean))).T, np.zeros(len(state.mean))])
    known = np.hstack([np.delete(columns, rows, axis=1), reach])
    regression = Regression.of(used.noise.colour(columns[:, : len(problem.data)])[:, rows] / units, numbers, known)

    leveller = _leveller(problem, first)
    is_outlier, levels = outliers(regression, leveller)
    times = [coordinate(problem, each) for each in series]
    shapes, widening, products = _correlations(regression, levels, times, ~is_outlier)
    levels = leveller.levels(regression.known, products, regression.counts_of(~is_outlier), levels.variances)
    distances = np.abs(levels.solution.step @ regression.columns) * units
    return NoiseFit(
        level=first.level * np.sqrt(levels.variances),
        time=np.array([shape.steps * typical_step(own) for shape, own in zip(shapes, times, strict=True)]),
        white=np.array([shape.white for shape in shapes]),
        freedom=levels.freedom,
        widening=widening,
        outliers=rows[is_outlier],
        distances=distances[is_outlier],
    )


def _correlations(
    regression: Regression, levels: Levels, times: list[Array], is_used: Flags
) -> tuple[list[Shape], Array, Array]:
    """Each series' shape, its widening, and its products for that shape."""
    products, variances = regression.products(is_used), levels.variances.copy()
    shapes, widening, tracks = [WHITE] * len(times), np.ones(len(times)), {}
    for number, (end, own) in enumerate(zip(np.cumsum(regression.counts), times, strict=True)):
        rows = slice(end - len(own), end)
        if (is_kept := is_used[rows]).sum() >= correlation.FEWEST:
            gaps = correlation.gaps_of(own[is_kept], typical_step(own))
            tracks[number] = Track(regression.columns[:, rows][:, is_kept], gaps, variances[number])

    def group_of(members: list[int]) -> Group:
        weights = 1 / variances
        weights[members] = 0
        return Group([tracks[number] for number in members], regression.known + np.tensordot(weights, products, 1))

    sharing = [number for number, track in tracks.items() if len(track.gaps) < _SELF_SUFFICIENT]
    if len(sharing) > 1:
        sharing = np.array(sharing)[~group_of(sharing).apart()].tolist()
    groups = [[number] for number in sorted(tracks.keys() - sharing)]
    if sharing:
        groups.insert(0, sharing)
    for _ in range(_PASSES if len(groups) > 1 else 1):
        for members in groups:
            found = group_of(members).estimate()
            products[members], variances[members], widening[members] = found.products, found.variances, found.widening
            for number in members:
                shapes[number] = found.shape
        groups = [members for members in groups if shapes[members[0]] != WHITE]
    return shapes, widening, products


def _leveller(problem: Problem, first: NoiseFit) -> Leveller:
    """Series with a first guess are alike in how far it is off. Others, in their noise or in its share of the data."""
    series = [problem.series_rows[number] for number in problem.unknown]
    units = first.level * np.array([problem.noise.std[rows].max() for rows in series])
    least = np.array([guess.least_level(problem.data[rows]) for rows in series]) / units
    is_guessed, usual = np.isin(problem.unknown, problem.guessed), _usual_size(problem)
    sizes = np.array([guess.size_of(problem.data[rows]) or usual for rows in series])
    views = np.array([sizes, np.maximum(usual, sizes / _OTHER_UNITS)]) / units
    guessed, free = np.flatnonzero(is_guessed), np.flatnonzero(~is_guessed)
    return Leveller((Pool(guessed, np.ones((1, len(guessed)))), Pool(free, views[:, free])), np.minimum(least, 1) ** 2)


def _usual_size(problem: Problem) -> float:
    sizes = [guess.size_of(problem.data[problem.series_rows[number]]) for number in problem.unknown]
    return float(np.median([size for size in sizes if size] or 1.0))
