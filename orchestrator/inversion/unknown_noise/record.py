"""An estimate of the noise: as it is stored, as the methods use it, and as the user sees it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, stdtrit

from ...arrays import Array
from ...text import listed
from ..noise import Chain
from ..problem import Problem

_DISCOUNT = 100.0  # an outlier's std, over its distance from the fit


@dataclass(frozen=True)
class NoiseEstimate:
    """That of one series."""

    std: float  # in the data's units; the root mean square, if it differs from datum to datum
    factor: float | None  # on the user's first guess, if there is one
    correlation: float  # between neighbours at the typical step
    correlation_time: float  # over which the correlated part decays by a factor e; in data, if there are no times
    outliers: tuple[int, ...]  # their places in the series as it was given, from 0
    outlier_times: tuple[float, ...]  # none if the series has no times
    freedom: float  # the degrees of freedom behind `std`; 0 if the data could not improve on the first guess
    widening: float  # the factor on the noise that allows for the doubt about all these

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "NoiseEstimate":
        """From its fields as JSON has them."""
        return replace(cls(**stored), outliers=tuple(stored["outliers"]), outlier_times=tuple(stored["outlier_times"]))

    @property
    def named_outliers(self) -> str:
        """By their times, or else by their numbers from 1."""
        places = self.outlier_times or [place + 1 for place in self.outliers]
        return listed(f"{place:.10g}" for place in places) if places else ""


@dataclass(frozen=True)
class NoiseFit:
    """Each array but the last two has an entry for each series of unknown noise."""

    level: Array  # the factor on the problem's noise
    time: Array  # of the correlation; 0 for white noise
    white: Array  # the share of the variance that is not correlated
    freedom: Array
    widening: Array  # for the doubt about the correlation
    outliers: NDArray[np.intp]  # (K,) their places among all the data
    distances: Array  # (K,) from the fit, in the data's units
    is_guess: bool = False

    @property
    def whole_widening(self) -> Array:
        """With Student's factor, so that two stds hold the truth as often as they do when the noise is known."""
        student = stdtrit(np.maximum(self.freedom, 1), ndtr(2)) / 2
        return np.asarray(self.widening * np.where(self.freedom > 0, student, 1))

    def stds(self, problem: Problem, widening: Array | float = 1.0) -> Array:
        """(Ny,): of the noise itself, whether or not a datum is an outlier."""
        std = problem.noise.std.copy()
        for number, factor in zip(problem.unknown, self.level * widening, strict=True):
            std[problem.series_rows[number]] *= factor
        return std

    def applied(self, problem: Problem) -> Problem:
        """The problem with this noise."""
        std, chained, is_outlier = self.stds(problem, self.whole_widening), [], self._flags(problem)
        std[self.outliers] = np.maximum(std[self.outliers], _DISCOUNT * self.distances)
        for number, time, white in zip(problem.unknown, self.time, self.white, strict=True):
            if time:
                rows = problem.series_rows[number]
                gaps = np.diff(coordinate(problem, rows)[~is_outlier[rows]], prepend=-np.inf)
                chained.append((rows[~is_outlier[rows]], Chain.of(np.exp(-gaps / time), white)))
        return replace(problem, noise=replace(problem.noise, std=std, chained=tuple(chained)))

    def estimates(self, problem: Problem) -> dict[str, NoiseEstimate]:
        if self.is_guess:
            return {}
        found, is_outlier, widening = {}, self._flags(problem), self.whole_widening
        for k, number in enumerate(problem.unknown):
            rows = problem.series_rows[number]
            step, times = typical_step(coordinate(problem, rows)), problem.times_of(rows)
            found[problem.labels[number]] = NoiseEstimate(
                std=float(self.level[k] * np.sqrt(np.mean(problem.noise.std[rows] ** 2))),
                factor=float(self.level[k]) if number in problem.guessed else None,
                correlation=float((1 - self.white[k]) * np.exp(-step / self.time[k])) if self.time[k] else 0.0,
                correlation_time=float(self.time[k]),
                outliers=tuple(np.flatnonzero(is_outlier[np.sort(rows)]).tolist()),
                outlier_times=() if times is None else tuple(times[is_outlier[rows]].tolist()),
                freedom=float(self.freedom[k]),
                widening=float(widening[k]),
            )
        return found

    def _flags(self, problem: Problem) -> NDArray[np.bool_]:
        return np.bincount(self.outliers, minlength=len(problem.data)) > 0


def coordinate(problem: Problem, rows: NDArray[np.intp]) -> Array:
    """The times of a series, or else the count of its data."""
    times = problem.times_of(rows)
    return np.arange(float(len(rows))) if times is None else times


def typical_step(times: Array) -> float:
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if len(steps) else 1.0
