"""Calibrate a Python function, in this process or on a Dask client."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, Paused, UkiyoWarning
from ..inversion.stepper import Inversion, Result, state_of

if TYPE_CHECKING:
    from distributed import Client


def calibrate(
    forward: Callable[[Array], ArrayLike],
    mean: ArrayLike,
    covariance: ArrayLike,
    data: ArrayLike,
    noise_std: ArrayLike | None = None,
    method: str = "uki",
    max_iterations: int = 15,
    tolerance: float = 0.01,
    client: "Client | None" = None,
    **options: Any,
) -> Result:
    """Find the parameters, and their covariance, for which `forward(parameters)` explains `data`.

    `options` are the keywords of `Inversion.start`, such as `lower`, `upper`, `names` and `keep_prior`.
    A call that raises, or returns a NaN, is a failed run, which the method works around if it can.
    """
    if not callable(forward):
        raise InputError(f"forward must be a function of the parameter vector, got {type(forward).__name__}")
    inversion = Inversion.start(mean, covariance, data, noise_std, method, max_iterations, tolerance, **options)
    warned: set[str] = set()
    while not inversion.finished:
        outputs, errors = _run_all(forward, inversion.propose(), np.size(data), client)
        try:
            inversion = inversion.update(outputs)
        except Paused as error:
            if errors:
                raise Paused(f"{error}: forward raised {errors[0]!r}") from errors[0]
            raise Paused(f"{error}: check that forward returns finite numbers") from None
        raised = [f"forward raised {type(error).__name__}: {error}" for error in errors[:1]]
        for message in (*raised, *state_of(inversion).notes, *inversion.result.warnings):
            if (subject := message.split(":")[0]) not in warned:
                warned.add(subject)
                warnings.warn(message, UkiyoWarning, stacklevel=2)
    return inversion.result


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
