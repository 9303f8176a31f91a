"""The right answer to a case, and the distance of a method's answer from it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from contenders import Gaussian, Meter, steps
from families import Case

from ukiyo.errors import Paused


def reference(case: Case) -> Gaussian:
    """Converged UKI on the model without jitter. Where UKI is lost from the case's start, it starts at the truth."""
    case = replace(case, forward=case.twin or case.forward)
    if case.multimodal:
        return case.truth, case.covariance  # `divergence` needs no reference
    if case.chaotic:
        results = [step.result for step in steps(Meter(_from_truth(case)), max_iterations=100, tolerance=0)][20:]
        return np.mean([r.mean for r in results], axis=0), np.mean([r.covariance for r in results], axis=0)
    for start in (case, _from_truth(case)):
        with suppress(Paused):
            *_, last = steps(Meter(start), max_iterations=60, tolerance=1e-3)
            result = last.result
            if result.converged and case.misfit(result.mean) < case.misfit(case.truth) + 5 * len(case.mean):
                return result.mean, result.covariance
    raise RuntimeError("UKI converges neither from the start nor from the truth, so this case has no reference")


def _from_truth(case: Case) -> Case:
    """A prior that is kept cannot move."""
    return case if case.options.get("keep_prior") else replace(case, mean=case.truth, covariance=case.covariance / 1e4)


def divergence(case: Case, answer: Gaussian, right: Gaussian) -> float:
    """KL(answer || right) per parameter. With many exact fits it is the misfit: the mean's term, from the nearest."""
    if case.multimodal:
        value = case.misfit(answer[0])
    else:
        whiten = np.linalg.inv(np.linalg.cholesky(right[1]))
        offset, ratio = whiten @ (answer[0] - right[0]), whiten @ answer[1] @ whiten.T
        value = (np.trace(ratio) + offset @ offset - np.linalg.slogdet(ratio)[1]) / (2 * len(offset)) - 0.5
    return float(value) if np.isfinite(value) else np.inf
