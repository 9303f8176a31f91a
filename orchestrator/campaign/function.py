"""Calibrate a Python function, in this process or on a Dask client."""

import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, Paused, UkiyoWarning
from ..inversion import sampling
from ..inversion.solver_model import SolverModel
from ..inversion.state import CURVED
from ..inversion.stepper import Inversion, Result, problem_of, sampled, state_of

if TYPE_CHECKING:
    from distributed import Client


def calibrate(
    forward: Callable[[Array], ArrayLike],
    mean: ArrayLike,
    covariance: ArrayLike,
    data: ArrayLike,
    noise_std: ArrayLike | Literal["estimate"] | None = None,
    method: str = "uki",
    max_iterations: int = 15,
    tolerance: float = 0.01,
    client: "Client | None" = None,
    *,
    sample: bool | int = False,
    **options: Any,
) -> Result:
    """Find the parameters, and their covariance, for which `forward(parameters)` explains `data`.

    `options` are the keywords of `Inversion.start`, such as `lower`, `upper`, `names` and `keep_prior`.
    A call that raises, or returns a NaN, is a failed run, which the method works around if it can.
    With `sample`, up to 60 further runs find the posterior's true shape; a number in place of True sets that budget.
    """
    if not callable(forward):
        raise InputError(f"forward must be a function of the parameter vector, got {type(forward).__name__}")
    inversion = Inversion.start(mean, covariance, data, noise_std, method, max_iterations, tolerance, **options)
    most_runs = sampling.checked_budget(sample) if sample else 0
    run = partial(_run_all, forward, count=np.size(data), client=client)
    runs, warned = list[tuple[Array, Array]](), set[str]()
    while not inversion.finished:
        outputs, errors = run(points := inversion.propose())
        if sample:
            runs.append((points, outputs))
        try:
            inversion = inversion.update(outputs)
        except Paused as error:
            if errors:
                raise Paused(f"{error}: forward raised {errors[0]!r}") from errors[0]
            raise Paused(f"{error}: check that forward returns finite numbers") from None
        raised = [f"forward raised {type(error).__name__}: {error}" for error in errors[:1]]
        _warn([*raised, *state_of(inversion).notes], warned)
        if not inversion.finished:
            _warn([each for each in inversion.result.warnings if not (sample and each.startswith(CURVED))], warned)
    if sample:
        inversion = _sampled(inversion, runs, run, most_runs, options.get("seed", 0))
    _warn((result := inversion.result).warnings, warned)
    return result


def _warn(messages: Iterable[str], warned: set[str]) -> None:
    """Once for each subject."""
    for message in messages:
        if (subject := message.split(":")[0]) not in warned:
            warned.add(subject)
            warnings.warn(message, UkiyoWarning, stacklevel=3)


def _sampled(
    inversion: Inversion,
    runs: list[tuple[Array, Array]],
    run: Callable[[Array], tuple[Array, list[Exception]]],
    most_runs: int,
    seed: int,
) -> Inversion:
    """`runs` has the points and the outputs of each batch so far."""
    problem = problem_of(inversion)
    target = sampling.Target(problem, state_of(inversion), seed)

    def models() -> list[SolverModel]:
        points, outputs = map(np.vstack, zip(*runs, strict=True))
        residuals = problem.residuals(points, outputs)[:, : len(problem.data)]
        has_succeeded = ~np.isnan(residuals[:, 0])
        return [SolverModel.of(points[has_succeeded], residuals[has_succeeded], problem.natural_std)]

    found = sampling.begin(target, models())
    while len(points := found.wanted(most_runs)):
        runs.append((points, outputs := run(points)[0]))
        found = sampling.advance(found, target, models(), outputs)
    return sampled(inversion, found)


def _run_all(
    forward: Callable[[Array], ArrayLike], points: Array, count: int, client: "Client | None"
) -> tuple[Array, list[Exception]]:
    """The (J, Ny) outputs, NaN where a run failed, and what the failed runs raised. A lost worker is one such."""
    calls: list[Callable[[], Array]]
    if client is None:
        calls = [partial(_run, forward, point) for point in points]
    else:
        calls = [future.result for future in client.map(partial(_run, forward), list(points), pure=False)]
    outputs, errors = np.full((len(points), count), np.nan), []
    for row, call in zip(outputs, calls, strict=True):
        try:
            answer = call()
        except Exception as error:
            errors.append(error)
            continue
        if answer.shape == row.shape:
            row[:] = answer
        elif not answer.size or np.isfinite(answer).any():
            raise InputError(f"forward must return {count} values, one for each datum, got shape {answer.shape}")
    return outputs, errors


def _run(forward: Callable[[Array], ArrayLike], point: Array) -> Array:
    return np.array(forward(point), dtype=float, ndmin=1)
