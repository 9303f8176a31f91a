"""The observations without data: a mean and an interval for each, from the stored runs and the fewest new ones."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..campaign import history
from ..campaign.library import Library, StoredRun
from ..campaign.pauses import paused_by
from ..campaign.prepare import prepare
from ..campaign.roster import Wanted
from ..campaign.runs import Runs
from ..campaign.workbench import Workbench
from ..errors import InputError, Paused
from ..inversion.answer import stencil_of
from ..inversion.bounds import logarithms
from ..inversion.emulator import Emulator, Region
from ..inversion.prediction import Prediction, emulate, propagate
from ..inversion.sampling.design import spread_over
from ..inversion.stepper import Inversion, is_provisional, sampling_of, state_of
from ..problem.case import Case
from ..store.attempts import PREDICT
from .outputs import Outputs, explain_unreadable, outputs_near

log = logging.getLogger("ukiyo")

_NOTABLE_ERROR = 0.3  # of a prediction's std: a smaller error of the solver's model widens it by under 5%
_MOST_TERMS = 24  # that a case without data gets runs for: with many parameters, few of their products matter
_NEAR = 5.0  # stds of the predictions: runs this close need no model to be trusted


@dataclass(frozen=True)
class Forecast:
    predictions: tuple[Prediction, ...]
    warnings: tuple[str, ...]
    missing: tuple[str, ...] = ()  # the observations that need runs first


class _CaseForecast:
    def __init__(self, library: Library, inversion: Inversion, case: Case, counts: Callable[[StoredRun], bool]) -> None:
        """It uses the runs that `counts`."""
        problem, state = library.setup.problem, state_of(inversion)
        self._library, self.case, self._point = library, case, problem.bounds.natural(state.mean)
        self._factor = problem.bounds.flattening(state.mean)[:, None] * state.factor
        self._stencil = stencil_of(problem, state.mean, state.factor)[: len(state.mean) + 1]
        runs = list(filter(counts, library.serving(case)))
        self._outputs = outputs = self._read(runs)
        self._units = [float(np.ptp(values, axis=0).max()) or 1.0 for values in outputs.values]
        self._model = outputs.model(library, case, self._units)
        self._lacks = self._model.lacks(problem.bounds.natural(self._stencil))
        self.gone = [] if outputs.runs else explain_unreadable(library, case, case.predicted, outputs.unreadable)

    @property
    def is_possible(self) -> bool:
        return not self._lacks

    def wanted(self) -> Array:
        """The unbounded points to run. A case that has data has had its runs where the posterior is."""
        if self._lacks or self.case.places or self._is_reliable():
            return self._stencil[self._lacks]
        nothing = self._library.model(self.case, [], np.empty((0, 0)))
        return self._stencil[nothing.lacks(self._library.setup.problem.bounds.natural(self._stencil))]

    def predictions(self) -> Iterator[Prediction]:
        rows = self._rows()
        ends = np.cumsum([0, *(values.shape[1] for values in self._outputs.values)])
        for k, (observed, (start, end)) in enumerate(zip(self.case.predicted, pairwise(ends), strict=True)):
            mean, std, lower, upper = self._units[k] * rows[:, start:end]
            time = self._outputs.times[k]
            yield Prediction(observed.name, time, mean, std, lower, upper, self.case.name or None, observed.axis)

    def warnings(self) -> Iterator[str]:
        if not self._is_reliable():
            cure = "`ukiyo verify` makes runs across it" if self.case.places else "`ukiyo predict` makes nearer ones"
            yield f"the stored runs of {self.case} say little about the posterior, so its predictions are rough; {cure}"

    def _read(self, runs: list[StoredRun]) -> Outputs:
        return outputs_near(self._library, self.case, self.case.predicted, self._point, runs)

    def _rows(self) -> Array:
        return propagate(self._model.around(self._point), self._factor)

    def _is_reliable(self) -> bool:
        local = self._model.around(self._point)
        spread = np.linalg.norm(self._factor.T @ local.slopes)
        if local.is_tested and np.linalg.norm(local.errors(self._factor)) <= _NOTABLE_ERROR * spread:
            return True
        distances = np.linalg.norm(self._model.outputs - local.value, axis=1)
        return bool((distances <= _NEAR * spread).sum() > self._model.rank)


class _SampledForecast(_CaseForecast):
    """Over the draws of `ukiyo sample`, on an emulator of the predicted outputs."""

    def __init__(self, library: Library, inversion: Inversion, case: Case, counts: Callable[[StoredRun], bool]) -> None:
        super().__init__(library, inversion, case, counts)
        problem, sampling = library.setup.problem, sampling_of(inversion)
        assert sampling, "it has draws"
        self._draws = logarithms(sampling.draws, problem.bounds.logarithmic)
        self._region = Region.around(problem, state_of(inversion))

    def wanted(self) -> Array:
        if not self._lacks and (self.case.places or self._is_reliable()):
            return self._stencil[:0]
        size = len(self._model.used)
        quadratic = (size + 1) * (size + 2) // 2  # its terms; the runs beyond them show the emulator's error
        count = size + 1 + max(size + 1, min(quadratic, _MOST_TERMS))
        return self._library.setup.problem.bounds.unbent(spread_over(self._draws, count))

    def _read(self, runs: list[StoredRun]) -> Outputs:
        return outputs_near(self._library, self.case, self.case.predicted, None, runs)

    @cached_property
    def _emulated(self) -> tuple[Array, float]:
        return emulate(Emulator(self._model, self._region), self._draws)

    def _rows(self) -> Array:
        return self._emulated[0]

    def _is_reliable(self) -> bool:
        return not len(self._model.used) or self._emulated[1] <= _NOTABLE_ERROR


def forecast(library: Library, inversion: Inversion) -> tuple[Forecast, bool]:
    """From the stored runs alone; and whether `make_runs` has anything to do."""
    parts = _parts(library, inversion, lambda run: True)
    found = {each.name: each for part in parts if part.is_possible for each in part.predictions()}
    names = [observed.name for observed in library.setup.candidates]
    warnings = [warning for part in parts if part.is_possible for warning in part.warnings()]
    if not inversion.converged:
        warnings.append("the campaign has not converged, so these predictions are provisional")
    elif is_provisional(inversion):
        warnings.append("the misfit is far above the noise, so these predictions are provisional")
    predictions = tuple(found[name] for name in names if name in found)
    missing = tuple(name for name in names if name not in found)
    return Forecast(predictions, tuple(warnings), missing), any(len(part.wanted()) for part in parts)


def require_predictions(library: Library) -> None:
    if not library.setup.candidates:
        raise InputError(
            f"{library.setup.files.campaign_file}: has nothing to predict; "
            "add [[observations]] with a name and an output, but no data"
        )


def make_runs(bench: Workbench, inversion: Inversion) -> None:
    """The plan does not count its own runs, so that a driver that resumes it has the same plan."""
    library, iteration = bench.library, max(1, inversion.iteration)
    mean, physical = state_of(inversion).mean, bench.setup.problem.bounds.physical

    def is_earlier(run: StoredRun) -> bool:
        return (run.iteration, run.member.question, run.member.purpose) != (iteration, library.question.number, PREDICT)

    parts = _parts(library, inversion, is_earlier)
    for sentence in (sentence for part in parts for sentence in part.gone):
        log.warning(f"{sentence}, so new runs are needed")
    plan = [(part.case, point) for part in parts for point in part.wanted()]
    log.info(f"predicting from iteration {inversion.iteration} with {len(plan)} run(s)")
    prepare(bench)
    runs = Runs(bench, iteration, PREDICT)

    def run(wanted: Wanted) -> list[Array | None]:
        return runs.patiently(lambda: runs.observations([(case, physical(point)) for case, point in wanted]))

    try:
        failed = [each for each, row in zip(plan, run(plan), strict=True) if row is None]
        if failed and len(failed) < len(plan):  # try the other side of the posterior
            run([(case, 2 * mean - point) for case, point in failed])
        if missing := forecast(library, inversion)[0].missing:
            raise Paused(f"too few runs succeeded to predict {', '.join(missing)}")
    except Paused as pause:
        raise paused_by(pause, runs) from None
    runs.stop()  # any that were begun for a prediction that is no longer wanted


def _parts(library: Library, inversion: Inversion, counts: Callable[[StoredRun], bool]) -> list[_CaseForecast]:
    inversion = history.with_sampling(library, inversion)
    kind = _SampledForecast if (sampling := sampling_of(inversion)) and len(sampling.draws) else _CaseForecast
    return [kind(library, inversion, case, counts) for case in library.setup.cases.values() if case.predicted]
