"""The present question's answer from the library alone."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..inversion import unknown_noise
from ..inversion.algebra import lower_factor, narrow
from ..inversion.answer import Answer, Part, answer, confirmed
from ..inversion.problem import Problem
from ..inversion.solver_model import SolverModel
from ..inversion.stepper import Inversion, restore, state_of
from ..inversion.unknown_noise import NoiseFit
from ..problem.case import Case
from ..store.attempts import FIT
from ..store.fit import Fit, answer_to, last_fit
from ..store.questions import read_question
from ..tables.table import ReadError
from .library import Library, StoredRun

_FIRST_REACH = 0.3  # of the starting stds: the spread of the first runs, where no earlier answer gives a better one
_NOISE_PASSES = 2  # the second estimate is made where the first has moved the answer to


@dataclass(frozen=True)
class Stock:
    """What the library has for one case."""

    case: Case
    runs: list[StoredRun]
    outputs: Array  # (J, n) their observations
    unreadable: list[tuple[StoredRun, ReadError]]  # runs that would serve


def stock_of(library: Library, case: Case, iteration: int | None = None) -> Stock:
    """As it is, or as it was when an iteration ended, so that a checkpoint that is rebuilt later comes out the same."""

    def was_there(run: StoredRun) -> bool:
        if iteration is None or run.member.question < library.question.number:
            return True
        return run.iteration <= iteration and run.member.purpose == FIT

    runs, rows, unreadable = [], [], []
    for run in filter(was_there, library.serving(case)):
        try:
            rows.append(library.observations(run, case))
            runs.append(run)
        except ReadError as error:
            unreadable.append((run, error))
    return Stock(case, runs, np.array(rows).reshape(len(runs), len(case.rows)), unreadable)


def first_answer(library: Library, stocks: list[Stock] | None = None) -> Inversion:
    """That of a new question, from the runs that were there before it. The search starts at the last answer."""
    question, setup = library.question, library.setup
    earlier = [read_question(library.store, number) for number in range(question.number - 1, 0, -1)]
    fit = next(filter(None, (last_fit(library.store, each) for each in earlier)), None)
    means = (f"parameters.{name}.mean" for name in question.parameters if name in earlier[0].parameters)
    new_start = any(question.fingerprint.get(key) != earlier[0].fingerprint.get(key) for key in means)
    found, noise = _answer(library, stocks or _stocks(library, question.after), *_guess(setup.problem, fit), new_start)
    misfits, started = _misfit(setup.problem, found.residual), setup.inversion_after(question.after)
    last = answer_to(library.store, earlier[0]) or fit  # its count has the runs of any sampling too
    return restore(started, vars(found), last.runs if last else 0, misfits, question.after, noise)


def answer_from(library: Library, before: Inversion, iteration: int, new_runs: int) -> Inversion:
    """After an iteration that has added runs."""
    problem, state = library.setup.problem, state_of(before)
    found, noise = _answer(library, _stocks(library, iteration), state.mean, state.factor)
    if isinstance(state, Answer):
        found = confirmed(found, state)
    misfits = [*before.misfits, *_misfit(problem, found.residual)]
    return restore(before, vars(found), before.result.runs + new_runs, misfits, iteration, noise)


def whole_runs(library: Library, iteration: int) -> tuple[Array, Array]:
    """The (K, N) physical points at which every case has a run, and their (K, Ny) observations."""
    setup, stocks = library.setup, _stocks(library, iteration)
    given = [[library.values(run.member) for run in stock.runs] for stock in stocks]
    points = list(dict.fromkeys(tuple(values[name] for name in setup.parameters) for own in given for values in own))
    outputs = np.full((len(points), len(setup.problem.data)), np.nan)
    for stock, own in zip(stocks, given, strict=True):
        used = [name for name in setup.start if stock.case.uses(name)]
        known = {tuple(map(values.get, used)): row for values, row in zip(own, stock.outputs, strict=True)}
        for point, row in zip(points, outputs, strict=True):
            row[stock.case.rows] = known.get(tuple(map(setup.values(list(point)).get, used)), np.nan)
    is_whole = ~np.isnan(outputs).any(axis=1)
    return np.array(points).reshape(-1, len(setup.parameters))[is_whole], outputs[is_whole]


def model_of(library: Library, stock: Stock, problem: Problem) -> SolverModel:
    """Of the case's residuals."""
    return library.model(stock.case, stock.runs, residuals_of(stock.case, stock.outputs, problem))


def residuals_of(case: Case, outputs: Array, problem: Problem) -> Array:
    """The case's (J, n) outputs less its data, whitened by the problem's noise."""
    residuals = outputs - problem.data[case.rows]
    if len(residuals):
        problem.noise.part(case.rows).whiten(residuals)
    return residuals


def _stocks(library: Library, iteration: int) -> list[Stock]:
    return [stock_of(library, case, iteration) for case in library.setup.fitted]


def _answer(
    library: Library, stocks: list[Stock], mean: Array, factor: Array, new_start: bool = False
) -> tuple[Answer, NoiseFit | None]:
    """With any noise that is unknown, which is estimated from one answer for the next."""

    def under(problem: Problem) -> Answer:
        parts = [Part(model_of(library, stock, problem).balanced(), stock.case.rows) for stock in stocks]
        return answer(problem, parts, mean, factor, new_start)

    stated = library.setup.problem
    noise = unknown_noise.first_guess(stated)
    found = under(problem := noise.applied(stated) if noise else stated)
    if noise is None or not found.residual.size:
        return found, noise
    for _ in range(_NOISE_PASSES):
        noise = unknown_noise.estimate(stated, problem, found)
        found = under(problem := noise.applied(stated))
    return found, noise


def _misfit(problem: Problem, residual: Array) -> list[float]:
    return [0.5 * float(np.sum(residual[: len(problem.data)] ** 2))] if residual.size else []


def _guess(problem: Problem, fit: Fit | None) -> tuple[Array, Array]:
    """The last answer in the present coordinates. What it lacks, or has out of bounds, is at its start."""
    mean, fresh = problem.mean.copy(), _FIRST_REACH * problem.factor
    if fit is None:
        return mean, fresh
    places = {name: place for place, name in enumerate(fit.parameters)}
    rows = np.array([places.get(name, 0) for name in problem.names])
    with np.errstate(all="ignore"):
        last = problem.bounds.unbounded(fit.mean[rows])
    known = np.isin(problem.names, fit.parameters) & np.isfinite(last)
    mean[known] = last[known]
    physical = fit.factor * (fit.std / np.linalg.norm(fit.factor, axis=1))[:, None]
    kept = np.where(known[:, None], physical[rows] / problem.bounds.slope(mean)[:, None], 0)
    factor = lower_factor(np.hstack([kept, np.where(known[:, None], 0, fresh)]).T)
    return mean, narrow(factor, np.linalg.norm(fresh, axis=1))
