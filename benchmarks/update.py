"""The cost of `Inversion.update`: against the paper's dense formula, and on a million observations."""

import tracemalloc
from functools import partial

import numpy as np
from measure import finish, report, seconds
from scipy.linalg import cho_factor, cho_solve
from threadpoolctl import threadpool_limits

from ukiyo import Inversion
from ukiyo.arrays import Array

NOISE_STD = 0.1


def case(parameters: int, observations: int) -> tuple[Inversion, Array, Array]:
    """A started inversion, its data, and a mildly nonlinear model's outputs at the points that it proposes."""
    rng = np.random.default_rng(0)
    data = rng.normal(size=observations)
    inversion = Inversion.start(np.zeros(parameters), np.eye(parameters), data, NOISE_STD)
    outputs = inversion.propose() @ rng.normal(scale=0.1, size=(parameters, observations))
    return inversion, data, np.expm1(outputs, out=outputs)


def dense(points: Array, outputs: Array, data: Array) -> tuple[Array, Array]:
    """The printed formula at its best: one symmetric product, one Cholesky factor in place, no inverse."""
    root_weight = (2 * min(points.shape[1], 4)) ** -0.5
    spread, response = root_weight * (points[1:] - points[0]), root_weight * (outputs[1:] - outputs[0])
    cross, joint = response.T @ spread, response.T @ response
    joint[np.diag_indices_from(joint)] += 2 * NOISE_STD**2
    factor = cho_factor(joint.T, lower=True, overwrite_a=True, check_finite=False)
    gain = cho_solve(factor, cross, check_finite=False).T
    return points[0] + gain @ (data - outputs[0]), spread.T @ spread - gain @ cross


def against_dense() -> None:
    inversion, data, outputs = case(50, 5_000)
    printed = partial(dense, inversion.propose(), outputs, data)
    result, (mean, covariance) = inversion.update(outputs).result, printed()
    np.testing.assert_allclose(result.mean, mean, atol=1e-7)
    np.testing.assert_allclose(result.covariance, covariance, atol=1e-9)
    with threadpool_limits(1, "blas"):  # the update uses one core too
        slow = seconds(printed, 3)
    quick = seconds(partial(inversion.update, outputs), 50)
    print(f"       dense formula {slow:.3g} s, update {quick:.3g} s")
    report("50 parameters, 5,000 observations: times faster than the dense formula", slow / quick, at_least=50)


def on_a_million(parameters: int) -> None:
    inversion, _, outputs = case(parameters, 100_000)
    tenth = seconds(partial(inversion.update, outputs))
    inversion, _, outputs = case(parameters, 1_000_000)
    whole = seconds(partial(inversion.update, outputs), 3)
    tracemalloc.start()
    inversion.update(outputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    what = f"{parameters} parameters, a million observations"
    print(f"       outputs {outputs.nbytes / 1e6:.0f} MB, update {whole:.3g} s")
    report(f"{what}: peak memory, the outputs included, over the outputs'", 1 + peak / outputs.nbytes, at_most=3)
    report(f"{what}: time per observation over that for 100,000", whole / tenth / 10, at_most=1.5)


if __name__ == "__main__":
    against_dense()
    on_a_million(5)
    on_a_million(50)
    finish()
