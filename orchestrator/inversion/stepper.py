"""An inversion to drive step by step, whatever its method: propose, run, update."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array
from ..errors import InputError, Paused, suggest
from . import etki, fast, format1, uki, unknown_noise
from .algebra import narrow, one_thread
from .answer import Answer
from .diagnostics import diagnose, doubts, noise_warnings
from .fields import Field, FieldEstimate
from .noise import Noise
from .problem import Problem, matrix, numbers, vector
from .sampling import Sampling
from .sampling.walkers import interval_of
from .state import CURVED, FAR_ABOVE, Method, Reweighing, Settings, State, change_in_stds, is_poor
from .unknown_noise import NoiseEstimate, NoiseFit

METHODS: dict[str, Method] = {"uki": uki, "fast": fast, "etki": etki}


@dataclass(frozen=True)
class Result:
    """The posterior so far, in physical units."""

    parameters: tuple[str, ...]
    mean: Array  # (N,)
    covariance: Array  # (N, N)
    interval: Array  # (N, 2): two stds either side of the mean, bent so as to stay inside any bounds
    iterations: int
    runs: int
    converged: bool
    warnings: tuple[str, ...]
    fields: dict[str, FieldEstimate] = field(default_factory=dict)  # those of a campaign file, by name
    noise: dict[str, NoiseEstimate] = field(default_factory=dict)  # of each series for which it has been estimated
    draws: Array | None = None  # (D, N) after sampling; the mean, covariance, intervals and fields are then theirs
    sampling_error: float | None = None  # how far the last fresh runs moved any interval's end, in its half-widths
    provisional: bool = False  # the misfit is far above the noise, or that is only a guess: the error bars mean little

    @property
    def std(self) -> Array:
        return np.sqrt(np.diag(self.covariance))


@dataclass(frozen=True, eq=False, repr=False)
class Inversion:
    """A frozen inversion. The caller runs the model:

    while not inversion.finished:
        inversion = inversion.update([forward(point) for point in inversion.propose()])
    """

    _problem: Problem
    _settings: Settings
    _state: State
    _runs: int = 0
    misfits: tuple[float, ...] = ()  # half the squared whitened residual, at each iteration's centre
    _fields: tuple[Field, ...] = ()
    _cautions: tuple[str, ...] = ()  # what the caller saw in the last iteration
    _earlier: int = 0  # iterations that a campaign made before this state's first
    _noise: NoiseFit | None = None  # the present estimate of what is unknown of the noise
    _sampling: Sampling | None = None  # of the present state's posterior

    @classmethod
    def start(
        cls,
        mean: ArrayLike,
        covariance: ArrayLike,
        data: ArrayLike,
        noise_std: ArrayLike | Literal["estimate"] | None = None,
        method: str = "uki",
        max_iterations: int = 15,
        tolerance: float = 0.01,
        *,
        noise_covariance: ArrayLike | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        names: Sequence[str] | None = None,
        keep_prior: bool = False,
        ensemble_size: int | None = None,
        seed: int = 0,
        times: ArrayLike | None = None,
        series: ArrayLike | None = None,
    ) -> "Inversion":
        """Start from the Gaussian (mean, covariance), to fit (Ny,) data.

        The noise is `noise_std` (one number, or one for each datum) or an (Ny, Ny) `noise_covariance`.
        With `noise_std="estimate"`, each series' level, correlation in time and outliers come from the residuals.
        The starting Gaussian is forgotten as the iterations go, unless `keep_prior` makes it the prior.
        `series` labels each datum with its sensor, and `times` gives its time. By default all are one series, in order.
        """
        if complaint := limits.too_many_parameters(len(vector(mean, "mean")), method):
            raise InputError(f"mean has {complaint}")
        noise = _noise_given(noise_std, noise_covariance, len(vector(data, "data")))
        problem = Problem.of(
            mean, covariance, data, noise, lower=lower, upper=upper, names=names, keep_prior=keep_prior
        ).along(times, series)
        if _is_to_estimate(noise_std):
            problem = replace(problem, unknown=tuple(range(len(problem.labels))))
        stopping = Settings(method=method, max_iterations=max_iterations, tolerance=tolerance)
        return begin(problem, replace(stopping, ensemble_size=ensemble_size, seed=seed))

    def propose(self) -> Array:
        """(J, N): the parameter vectors to run next."""
        return self._problem.bounds.physical(self._method.propose(self._state))

    def update(self, outputs: ArrayLike) -> "Inversion":
        """Take in the (J, Ny) observations at the proposed points. A row with a NaN is a failed run.

        Failed runs can call for more runs before the iteration ends. If too many fail, `Paused` is raised.
        """
        points, rows = self._method.propose(self._state), numbers(outputs, "outputs")
        count = len(self._problem.data)
        if count == 1 and rows.ndim == 1:
            rows = rows[:, None]
        if rows.shape != (len(points), count):
            raise InputError(f"outputs must have shape {(len(points), count)}, got {rows.shape}")
        with one_thread():
            residuals = self._weighed.residuals(points, rows)
            after = self._moved(lambda: self._method.update(self._state, residuals, self._weighed))
            if after.iteration > self.iteration:
                after = self._reweighed(after, points, rows)
                residual = after._state.residual[:count]
                after = replace(after, misfits=(*self.misfits, 0.5 * float(residual @ residual)))
        return replace(after, _runs=self._runs + len(points), _sampling=None)

    @property
    def iteration(self) -> int:
        """The number of iterations completed."""
        return self._earlier + self._state.iteration

    @property
    def activity(self) -> str:
        """What the last iteration did, in a few words. It is empty for a method whose iterations are all alike."""
        return self._state.activity

    @property
    def converged(self) -> bool:
        return self._state.is_converged(self._settings.tolerance)

    @property
    def finished(self) -> bool:
        return self._state.is_over(self._settings.tolerance) or self.iteration >= self._settings.max_iterations

    @property
    def result(self) -> Result:
        """With bounds, the mean is that of the unbounded Gaussian mapped back, and the covariance is linearised."""
        if (sampling := self._sampling) is None:
            return self._gaussian
        result = self._gaussian
        result = replace(result, runs=result.runs + len(sampling.points), warnings=result.warnings + sampling.warnings)
        if not len(draws := sampling.draws):
            return result
        return replace(
            result,
            mean=draws.mean(axis=0),
            covariance=np.atleast_2d(np.cov(draws.T)),
            interval=interval_of(draws),
            warnings=tuple(warning for warning in result.warnings if not warning.startswith(CURVED)),
            fields={each.name: each.sampled(result.parameters, draws) for each in self._fields},
            draws=draws,
            sampling_error=sampling.error,
        )

    @property
    def _gaussian(self) -> Result:
        state, bounds, problem = self._state, self._problem.bounds, self._weighed
        factor = bounds.slope(state.mean)[:, None] * state.factor
        reach = 2 * np.linalg.norm(state.factor, axis=1)
        noise = self._noise.estimates(self._problem) if self._noise else {}
        misfits = self.misfits[-1:] if noise else self.misfits  # the earlier ones are for another noise
        is_over = state.is_over(self._settings.tolerance)
        faults = diagnose(problem, state, misfits, is_over)
        warnings = (*self._cautions, *state.caveats, *faults, *noise_warnings(noise))
        if is_over or (self.finished and state.residual.size and not warnings):  # else they tell why it has not ended
            warnings += tuple(doubts(problem, state, is_over))
        return Result(
            parameters=self._problem.names,
            mean=bounds.physical(state.mean),
            covariance=factor @ factor.T,
            interval=bounds.physical(np.array([state.mean - reach, state.mean + reach])).T,
            iterations=self.iteration,
            runs=self._runs,
            converged=self.converged,
            warnings=warnings,
            fields={f.name: f.estimate(self._problem.names, state.mean, state.factor) for f in self._fields},
            noise=noise,
            provisional=is_provisional(self),
        )

    @cached_property
    def _weighed(self) -> Problem:
        """With the noise that whitens the state."""
        return self._noise.applied(self._problem) if self._noise else self._problem

    def _moved(self, step: Callable[[], State]) -> "Inversion":
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            state = step()
            if np.isfinite(state.mean).all() and np.isfinite(np.linalg.norm(state.factor, axis=1)).all():
                # `fast` keeps its own spread, and its own measure, at a bound.
                return replace(self, _state=state if isinstance(state, fast.State) else self._confined(state))
        raise Paused("the update diverged beyond floating point; start nearer the answer, or add bounds")

    def _reweighed(self, after: "Inversion", points: Array, outputs: Array) -> "Inversion":
        """The iteration that has led to `after`, with the noise that it shows."""
        if self._noise is None:
            return after
        if self._noise.is_guess and not after.finished and not unknown_noise.is_due(self._weighed, after._state):
            return after
        noise = unknown_noise.estimate(self._problem, self._weighed, after._state)
        problem = noise.applied(self._problem)
        change = Reweighing(self._weighed, problem, problem.residuals(points, outputs))
        return replace(self._moved(lambda: self._method.reweighed(self._state, after._state, change)), _noise=noise)

    def _confined(self, state: State) -> State:
        """Stop the spread from growing past a bound. A prior that is kept does so by itself."""
        widest = self._problem.bounds.widest(state.mean)
        too_wide = np.any(np.linalg.norm(state.factor, axis=1) > widest)
        if not too_wide or self._problem.keep_prior or state.iteration == self._state.iteration:
            return state
        factor = narrow(state.factor, widest)
        return replace(state, factor=factor, change=change_in_stds(self._state, state.mean, factor))

    @property
    def _method(self) -> Method:
        return METHODS[self._settings.method]


def _is_to_estimate(noise_std: object) -> bool:
    return isinstance(noise_std, str) and noise_std == "estimate"


def _noise_given(std: ArrayLike | None, covariance: ArrayLike | None, count: int) -> Noise:
    if (std is None) == (covariance is None):
        raise InputError('give either noise_std or noise_covariance; if you know neither, give noise_std="estimate"')
    if covariance is not None:
        return Noise.of([matrix(covariance, "noise_covariance", count)])
    stds = vector(1.0 if std is None or _is_to_estimate(std) else std, "noise_std", count)
    if stds.min() <= 0:
        raise InputError(f"noise_std must be positive, got {stds.min()}")
    return Noise.of([stds])


def begin(problem: Problem, settings: Settings, fields: tuple[Field, ...] = ()) -> Inversion:
    if settings.method not in METHODS:
        raise InputError(f"there is no method {settings.method!r}; {suggest(str(settings.method), METHODS)}")
    if not isinstance(settings.max_iterations, Integral) or settings.max_iterations < 1:
        raise InputError(f"max_iterations must be a whole number, 1 or more, got {settings.max_iterations!r}")
    if not isinstance(settings.tolerance, Real) or not 0 <= settings.tolerance < np.inf:
        raise InputError(f"tolerance must be a finite number, 0 or more, got {settings.tolerance!r}")
    state = METHODS[settings.method].start(problem, problem.mean, settings)
    return Inversion(problem, settings, state, _fields=fields, _noise=unknown_noise.first_guess(problem))


def cautioned(inversion: Inversion, warnings: tuple[str, ...]) -> Inversion:
    """With warnings that only the caller can know of, for its result."""
    return replace(inversion, _cautions=warnings)


def cautions_of(inversion: Inversion) -> tuple[str, ...]:
    return inversion._cautions


def state_of(inversion: Inversion) -> State:
    return inversion._state


def problem_of(inversion: Inversion) -> Problem:
    """With the noise as it is estimated now."""
    return inversion._weighed


def noise_of(inversion: Inversion) -> NoiseFit | None:
    return inversion._noise


def is_provisional(inversion: Inversion) -> bool:
    """As in its result, which costs far more."""
    residual, noise = inversion._state.residual[: len(inversion._problem.data)], inversion._noise
    if not residual.size or (noise and noise.is_guess):
        return True
    return is_poor(residual, 0, FAR_ABOVE)


def sampling_of(inversion: Inversion) -> Sampling | None:
    return inversion._sampling


def sampled(inversion: Inversion, sampling: Sampling) -> Inversion:
    return replace(inversion, _sampling=sampling)


def restore(
    started: Inversion,
    state: Mapping[str, Any],
    runs: int,
    misfits: Sequence[float],
    iteration: int | None = None,
    noise: NoiseFit | None = None,
) -> Inversion:
    """The inverse of `vars(state_of(inversion))`. `iteration` counts those of a campaign's earlier questions too."""
    restored: State
    if "wanted_cases" in state:
        restored = Answer(**state)
    elif (converted := format1.fast_fields(state)) is not state:
        restored = fast.State(**converted).running(converted["batch"], "")
    else:
        restored = replace(started._state, **state)
    earlier = 0 if iteration is None else iteration - restored.iteration
    return replace(started, _state=restored, _runs=runs, misfits=tuple(misfits), _earlier=earlier, _noise=noise)


def handed_over(inversion: Inversion, mean: Array, points: Array, outputs: Array) -> Inversion:
    """The method at its start, but from this mean, and with the count of runs and iterations going on.

    `fast` also learns from the (K, Ny) `outputs` of the runs that are stored, at these (K, N) physical `points`.
    """
    inversion = replace(inversion, _noise=unknown_noise.first_guess(inversion._problem))
    problem = inversion._weighed
    inside = np.clip(mean, problem.bounds.lower, problem.bounds.upper)  # past a bound, the data are hidden
    state = inversion._method.start(problem, np.where(mean == problem.mean, mean, inside), inversion._settings)
    if isinstance(state, fast.State):
        with np.errstate(all="ignore"):
            free = problem.bounds.unbounded(points)
        is_inside = np.isfinite(free).all(axis=1)
        state = state.knowing(free[is_inside], problem.residuals(free[is_inside], outputs[is_inside]))
    return replace(inversion, _state=state, _earlier=inversion.iteration)


def continuing(inversion: Inversion, points: Array) -> Inversion:
    """To finish an iteration that format 1 began at these (J, N) physical points. Only `fast` would choose others."""
    if not len(points) or not isinstance(state := inversion._state, fast.State):
        return inversion
    return replace(inversion, _state=replace(state, **format1.with_batch(inversion._problem.bounds.unbounded(points))))
