"""The posterior's true shape, from an emulator that is tested on fresh runs.

docs/explanation/sampling.md describes it. The caller makes the runs:

    sampling = begin(target, models)
    while len(points := sampling.wanted(most_runs)):
        sampling = advance(sampling, target, models, run(points))
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...text import listed
from ..algebra import one_thread
from ..bounds import logarithms
from ..problem import Problem
from ..solver_model import SolverModel
from ..state import State
from .design import well_spread
from .posterior import Posterior
from .walkers import Draws, interval_of, shifts

RUNS = 60  # the budget, unless the user gives one
FEWEST = 6  # runs in a batch: fewer might agree with the emulator by chance
_LARGEST_BATCH = 20  # so that the budget has room for three
_MOST_PARAMETERS = 50  # with more, the walkers are too few to learn the posterior's shape
_MISS = 1.0  # the error of the density's logarithm at fresh runs, as a root mean square, that counts as agreement
_ROUGH_MISS, _ROUGHEST = 1.5, 2.0  # so many times the solver's roughness may come on top, up to this roughness
_SHIFT = 0.12  # of an interval's half-width: how far those runs may move its ends
_EXACT, _CHANCE_SHIFT = 0.1, 0.2  # with so small an error, the ends may move this far by the chance of the draws alone
_DOUBT = 0.3  # with no fresh runs, the emulator must expect a smaller error of that logarithm,
_DOUBTFUL = 0.95  # at this share of the draws
_EFFORT = 2  # times the walkers' usual steps, for draws that are likely to be the last
_FAILED = 0.25  # of a batch: with more failed runs, the rest do not count as a test
_ENDLESS = 40.0  # starting stds, or the Gaussian's if larger: an interval this wide that still grows will never stop


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """Points are in physical units."""

    points: Array  # (K, N): every one that has been run for it
    failed: Array  # (F, N): those that failed
    batch: Array  # (J, N): the next to run, the most useful first; none once it is over
    chi_squares: Array  # (J,) that the emulator expects there
    interval: Array  # (N, 2) by that emulator, in natural coordinates
    draws: Array  # (D, N); none unless they can be trusted
    miss: float = np.inf  # of the density's logarithm at the last batch
    error: float = np.inf  # how far that batch moved the end of any interval, in its half-widths
    obstacle: str = "the emulator has not been tested yet"  # why there are no draws

    def wanted(self, most_runs: int) -> Array:
        """The points to run next, within a budget for all."""
        left = most_runs - len(self.points)
        return self.batch[: left if left >= FEWEST else 0]

    @property
    def is_stuck_at_the_start(self) -> bool:
        """Then it may get further with the runs that have been made since."""
        return not (len(self.points) or len(self.batch) or len(self.draws))

    @property
    def in_words(self) -> str:
        if not len(self.draws):
            failure = f"the Gaussian stands, since sampling gave no answer in {len(self.points)} runs: {self.obstacle}"
            cure = f"`ukiyo sample --runs {len(self.points) + RUNS}` goes on, if you allow more"
            return f"{failure}. {cure}" if len(self.batch) else failure
        shift = f"moved the ends of the intervals by at most {self.error:.2f} of their half-widths"
        if not len(self.points):
            return f"the draws are from an emulator of the stored runs, the latest of which {shift}"
        return (
            f"the draws are from an emulator, after {len(self.points)} further runs. It predicted the logarithm of the "
            f"density at the last batch to {self.miss:.1g}, and that batch {shift}"
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        if not len(self.draws):
            return (self.in_words,)
        if len(self.failed):
            return (
                f"{len(self.failed)} of the {len(self.points)} runs for the sampling failed: the emulator fills in for "
                "them. If the solver is not valid there, add bounds that keep the parameters away",
            )
        return ()


@dataclass(frozen=True)
class Target:
    """The posterior to sample."""

    problem: Problem
    state: State  # with the Gaussian that is like it
    seed: int


def checked_budget(runs: object) -> int:
    if runs is True:
        return RUNS
    if not isinstance(runs, Integral) or int(runs) < FEWEST:
        raise InputError(f"the runs for sampling must be a whole number, {FEWEST} or more, got {runs!r}")
    return int(runs)


@one_thread()
def begin(target: Target, models: Sequence[SolverModel]) -> Sampling:
    """Each model's outputs are the whitened residuals of one case's data."""
    sampling, size = _nothing(target), len(target.state.mean)
    if size > _MOST_PARAMETERS:
        return replace(sampling, obstacle=f"it takes at most {_MOST_PARAMETERS} parameters, and there are {size}")
    if not all(map(_spans, models)):
        obstacle = "the runs do not vary every parameter; raise ensemble_size, or use `verify` first"
        return replace(sampling, obstacle=obstacle)
    return _planned(sampling, target, models)


@one_thread()
def advance(sampling: Sampling, target: Target, models: Sequence[SolverModel], outputs: Array) -> Sampling:
    """With the (J, Ny) outputs at the wanted points, NaN where a run failed. The models have those runs too."""
    problem, points = target.problem, sampling.batch[: len(outputs)]
    residuals = problem.residuals(problem.bounds.unbounded(points), outputs)[:, : len(problem.data)]
    misses = (np.sum(residuals**2, axis=1) - sampling.chi_squares[: len(points)]) / 2
    has_failed = np.isnan(misses)
    is_a_test = has_failed.mean() <= _FAILED
    sampling = replace(
        sampling,
        points=np.vstack([sampling.points, points]),
        failed=np.vstack([sampling.failed, points[has_failed]]),
        miss=float(np.hypot.reduce(misses[~has_failed]) / np.sqrt(np.sum(~has_failed))) if is_a_test else np.inf,
    )
    return _planned(sampling, target, models)


@one_thread()
def without_runs(target: Target, models: Sequence[SolverModel]) -> Sampling:
    """For a new question to runs that were spread over a posterior. The latest of them stand in for fresh ones."""
    size = len(target.state.mean)
    latest = _batch_size(size)
    earlier = [replace(model, points=model.points[:-latest], outputs=model.outputs[:-latest]) for model in models]
    if size > _MOST_PARAMETERS or not all(map(_spans, earlier)):
        return begin(target, models)
    posterior, rng = Posterior(target.problem, target.state, models), np.random.default_rng(target.seed)
    before, draws = Posterior(target.problem, target.state, earlier).draws(rng), posterior.draws(rng, _EFFORT)
    sampling = _compared(replace(_nothing(target), interval=interval_of(before.points)), draws)
    is_sure = np.quantile(posterior.doubts(draws.points), _DOUBTFUL) < _DOUBT and sampling.error < _SHIFT
    disagreement = "" if is_sure else "the stored runs do not cover this posterior"
    return _decided(sampling, target, posterior, draws, disagreement)


def _planned(sampling: Sampling, target: Target, models: Sequence[SolverModel]) -> Sampling:
    posterior = Posterior(target.problem, target.state, models)
    rng = np.random.default_rng([target.seed, len(sampling.points)])
    draws = posterior.draws(rng, _EFFORT if sampling.miss < _MISS else 1)
    sampling = _compared(sampling, draws)
    return _decided(sampling, target, posterior, draws, _disagreement(sampling, posterior.roughness))


def _compared(sampling: Sampling, draws: Draws) -> Sampling:
    interval = interval_of(draws.points)
    error = float(shifts(sampling.interval, interval).max()) if len(sampling.interval) else np.inf
    return replace(sampling, interval=interval, error=error)


def _disagreement(sampling: Sampling, roughness: float) -> str:
    """What the last batch has shown against the emulator, if anything."""
    if not len(sampling.points):
        return sampling.obstacle
    if np.isinf(sampling.miss):
        return "the solver fails across the posterior; add bounds that keep the parameters where it works"
    if sampling.miss > np.hypot(_MISS, _ROUGH_MISS * min(roughness, _ROUGHEST)):
        return f"the emulator still misses the logarithm of the density by {sampling.miss:.2g} at fresh runs"
    if sampling.error > (_SHIFT if sampling.miss > _EXACT else _CHANCE_SHIFT):
        return f"the last batch still moved an interval by {sampling.error:.2g} of its half-width"
    return ""


def _decided(sampling: Sampling, target: Target, posterior: Posterior, draws: Draws, disagreement: str) -> Sampling:
    """With the draws; or with the next batch, unless there is no hope."""
    problem, region = target.problem, posterior.region
    obstacle, is_hopeless = disagreement, False
    if (is_open := posterior.is_cut_off(draws.points)).any():
        obstacle = f"the draws of {listed(np.array(problem.names)[is_open])} keep spreading"
        if not problem.keep_prior:
            obstacle += ", so the posterior may be improper. Add bounds, or set keep_prior = true"
        is_hopeless = bool(np.any(np.ptp(sampling.interval, axis=1)[is_open] > _ENDLESS * region.units[is_open]))
    elif not disagreement and not draws.is_settled:
        obstacle = "the draws do not settle, as with several modes or a very long tail"
    over = replace(sampling, batch=sampling.batch[:0], chi_squares=np.empty(0), obstacle=obstacle)
    if is_hopeless:
        return over
    if not obstacle:
        return replace(over, draws=problem.bounds.from_natural(draws.points))
    failed = logarithms(sampling.failed, problem.bounds.logarithmic)
    batch = well_spread(draws.points, _batch_size(len(region.centre)), posterior.covariance, failed)
    expected = posterior.chi_squares(batch)
    return replace(sampling, batch=problem.bounds.from_natural(batch), chi_squares=expected, obstacle=obstacle)


def _nothing(target: Target) -> Sampling:
    none = np.empty((0, len(target.state.mean)))
    return Sampling(points=none, failed=none, batch=none, chi_squares=np.empty(0), interval=none, draws=none)


def _batch_size(parameters: int) -> int:
    return int(np.clip(2 * parameters + 1, FEWEST, _LARGEST_BATCH))


def _spans(model: SolverModel) -> bool:
    return len(model.points) > 0 and model.rank >= len(model.used)
