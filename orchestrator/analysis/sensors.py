"""Rank the sensors, and pick the best few, from the runs that a campaign has made."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ..arrays import Array
from ..campaign.library import Library
from ..errors import InputError
from ..inversion import placement
from ..inversion.algebra import condition, triangle_of
from ..inversion.noise import Noise
from ..inversion.solver_model import Local, SolverModel
from ..inversion.state import State
from ..inversion.stepper import Inversion, problem_of, state_of
from ..observations.measured import candidates, noise_of
from ..problem.case import Case
from ..problem.setup import Setup
from .outputs import explain_unreadable, outputs_near

_ROUGH = 0.2  # of the slopes: an error that could change the order of two sensors


@dataclass(frozen=True)
class RankedSensor:
    name: str
    candidate: bool  # it has no data
    information: float  # in bits, if it were the only sensor
    adds: float  # in bits, to all the other sensors that have data


@dataclass(frozen=True)
class Choice:
    sensors: tuple[str, ...]
    information: float  # in bits, together
    exhaustive: bool  # every set was tried
    std: dict[str, float]  # of each parameter, from these sensors and the starting Gaussian


@dataclass(frozen=True)
class Ranking:
    sensors: tuple[RankedSensor, ...]  # the most informative first
    information: float  # in bits, of all that have data
    best: Choice | None
    runs: int  # that the solver's model was fitted to
    warnings: tuple[str, ...]


def rank(library: Library, latest: Setup, inversion: Inversion, count: int | None) -> Ranking:
    """The candidates come from `latest`, the user's file as it is now."""
    setup, state = library.setup, state_of(inversion)
    found = [_CaseSensors(library, latest, case, inversion) for case in setup.cases.values()]
    by_name = {name: response for each in found for name, response in each.responses.items()}
    names = [each.name for each in (*setup.measurements, *latest.candidates) if each.name in by_name]
    responses, measured = [by_name[name] for name in names], len(setup.measurements)
    if count is not None and not (isinstance(count, Integral) and 1 <= count <= len(names)):
        raise InputError(f"best must be a whole number from 1 to {len(names)}, the number of sensors; got {count!r}")

    def bits(sensors: set[int]) -> float:
        return placement.information(responses, sorted(sensors))

    have = set(range(measured))
    sensors = [
        RankedSensor(name, k not in have, bits({k}), max(0.0, bits(have | {k}) - bits(have - {k})))
        for k, name in enumerate(names)
    ]
    return Ranking(
        sensors=tuple(sorted(sensors, key=lambda sensor: -sensor.information)),
        information=bits(have),
        best=None if count is None else _choose(setup, state, names, responses, count),
        runs=sum(each.runs for each in found),
        warnings=tuple(warning for each in found for warning in each.warnings),
    )


def _choose(setup: Setup, state: State, names: list[str], responses: list[Array], count: int) -> Choice:
    chosen, exhaustive = placement.best(responses, count)
    problem, response = setup.problem, np.vstack([responses[k] for k in chosen])
    _, factor = condition(problem.factor.T, response.T, np.zeros(len(response)))
    std = problem.bounds.slope(state.mean) * np.linalg.norm(factor, axis=1)
    together = placement.information(responses, chosen)
    return Choice(
        tuple(names[k] for k in chosen), together, exhaustive, dict(zip(problem.names, std.tolist(), strict=True))
    )


class _CaseSensors:
    """Each sensor's response, in noise stds for each starting std, from the solver's model at the posterior."""

    def __init__(self, library: Library, latest: Setup, case: Case, inversion: Inversion) -> None:
        self.responses: dict[str, Array] = {}
        self.warnings: list[str] = []
        self.runs = 0
        problem, state = problem_of(inversion), state_of(inversion)
        planned = [
            (key, entry, observed)
            for (key, entry), observed in zip(candidates(latest.config.observations), latest.candidates, strict=True)
            if entry.has_noise and latest.config.case_of(entry) == case.name
        ]
        if not (wanted := [*case.observed, *(observed for _, _, observed in planned)]):
            return
        point = problem.bounds.natural(state.mean)
        outputs = outputs_near(library, case, wanted, point, library.serving(case))
        if not outputs.runs and (gone := explain_unreadable(library, case, wanted, outputs.unreadable)):
            raise InputError("\n".join([*gone, "Remove that candidate to rank the others"]))
        if not outputs.runs and case.places:
            raise InputError(f"{library.store.root}: has no intact checkpoint with runs; `ukiyo resume` rebuilds them")
        if not outputs.runs:
            self.warnings.append(f"{case} has no runs to rank its candidates by; `ukiyo predict` makes some")
            return
        noises = [problem.noise.part(np.sort(problem.series_rows[place])) for place in case.places]
        for (key, entry, _), values in zip(planned, outputs.values[len(noises) :], strict=True):
            noises.append(Noise.of([noise_of(entry.noise, values[0], None, latest.files, f"{key}.noise")]))
        for values, noise in zip(outputs.values, noises, strict=True):
            noise.whiten(values)
        model = outputs.model(library, case, [1.0] * len(wanted))
        local, flattening = model.around(point), problem.bounds.flattening(state.mean)[:, None]
        ends = np.cumsum([len(noise.std) for noise in noises])
        slopes = np.split((flattening * problem.factor).T @ local.slopes, ends[:-1], axis=1)
        self.responses = {each.name: triangle_of(part.T) for each, part in zip(wanted, slopes, strict=True)}
        self.runs, self.warnings = local.runs, list(_warnings(model, local, flattening * state.factor))


def _warnings(model: SolverModel, local: Local, factor: Array) -> Iterator[str]:
    if model.rank < (size := len(model.used)):
        yield f"the runs vary only {model.rank} of {size} directions, so information about the others is not counted"
    if np.linalg.norm(local.errors(factor)) > _ROUGH * np.linalg.norm(factor.T @ local.slopes):
        yield "the runs lie far from the posterior, or the solver is rough, so the ranking may be rough too"
