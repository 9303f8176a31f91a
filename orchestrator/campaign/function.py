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
    inversion = Inversion.start(mean, covariance, data, noise_std, method, max_iterations, tolerance, **options)
    count = np.size(data)
    run = partial(_run, forward)
    warned: set[str] = set()
    while not inversion.finished:
        points = list(inversion.propose())
        answers = client.gather(client.map(run, points, pure=False)) if client else list(map(run, points))
        errors = [answer for answer in answers if isinstance(answer, Exception)]
        try:
            inversion = inversion.update([_row(answer, count) for answer in answers])
        except Paused as error:
            if errors:
                raise Paused(f"{error}: forward raised {errors[0]!r}") from errors[0]
            raise
        raised = [f"forward raised {error!r}" for error in errors[:1]]
        for message in (*raised, *state_of(inversion).notes, *inversion.result.warnings):
            if (subject := message.split(":")[0]) not in warned:
                warned.add(subject)
                warnings.warn(message, UkiyoWarning, stacklevel=2)
    return inversion.result


def _run(forward: Callable[[Array], ArrayLike], point: Array) -> Array | Exception:
    try:
        return np.array(forward(point), dtype=float, ndmin=1)
    except Exception as error:
        return error


def _row(answer: Array | Exception, count: int) -> Array:
    if isinstance(answer, Exception) or not np.isfinite(answer).all():
        return np.full(count, np.nan)
    if answer.shape != (count,):
        raise InputError(f"forward must return {count} values, one for each datum, got shape {answer.shape}")
    return answer
