"""Each method of the benchmark as a function: a case and a seed in, an answer and its cost out."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from families import Case
from scipy.optimize import least_squares

from ukiyo import Inversion
from ukiyo.arrays import Array
from ukiyo.errors import Paused

Gaussian = tuple[Array, Array]  # mean and covariance
Answer = tuple[Gaussian, bool]  # and whether the method claims to have converged


@dataclass
class Meter:
    """Runs a case's model, and counts. A round is a batch of runs that could be in the queue together."""

    case: Case
    runs: int = 0
    rounds: int = 0

    def __call__(self, points: Array) -> Array:
        self.runs, self.rounds = self.runs + len(points), self.rounds + 1
        return np.array([self.case.forward(point) for point in points])


def steps(meter: Meter, **settings: Any) -> Iterator[Inversion]:
    """The inversion after each round."""
    case = meter.case
    inversion = Inversion.start(case.mean, case.covariance, case.data, case.noise_std, **case.options, **settings)
    while not inversion.finished:
        inversion = inversion.update(meter(inversion.propose()))
        yield inversion


def kalman(method: str, meter: Meter, seed: int) -> Answer:
    """One of ukiyo's, with its default settings."""
    *_, last = steps(meter, method=method, seed=seed)
    result = last.result
    return (result.mean, result.covariance), result.converged


def es_mda(meter: Meter, seed: int) -> Answer:
    """The package's default of five assimilations, with 100 members. The start is always its prior."""
    from iterative_ensemble_smoother import ESMDA  # type: ignore[import-untyped]

    case, rng = meter.case, np.random.default_rng([seed, 2])
    members = rng.multivariate_normal(case.mean, case.covariance, 100)
    smoother = ESMDA(case.noise_std**2, case.data, seed=rng)
    for _ in range(smoother.num_assimilations()):
        outputs = meter(members)
        alive = np.isfinite(outputs).all(axis=1)
        smoother.prepare_assimilation(Y=outputs[alive].T)
        members = smoother.assimilate_batch(X=members[alive].T).T
    return (members.mean(axis=0), np.atleast_2d(np.cov(members.T))), False


def finite_differences(meter: Meter, seed: int) -> Answer:
    """scipy's defaults, and the covariance from its last Jacobian. A point and its differences count as one round."""
    case, whiten = meter.case, np.linalg.inv(np.linalg.cholesky(meter.case.covariance))

    def residuals(point: Array) -> Array:
        misfit = (meter(point[None])[0] - case.data) / case.noise_std
        return np.append(misfit, whiten @ (point - case.mean) if case.options.get("keep_prior") else [])

    fit = least_squares(residuals, case.mean)
    meter.rounds = fit.nfev
    return (fit.x, np.linalg.pinv(fit.jac.T @ fit.jac)), bool(fit.success)


METHODS: dict[str, Callable[[Meter, int], Answer]] = {
    **{method: partial(kalman, method) for method in ("fast", "uki", "etki")},
    "es-mda": es_mda,
    "least_squares": finite_differences,
}


def attempt(method: str, meter: Meter, seed: int) -> Answer | None:
    """None if the method gives up."""
    with suppress(Paused, ValueError):  # the other packages refuse numbers that are not finite
        return METHODS[method](meter, seed)
    return None
