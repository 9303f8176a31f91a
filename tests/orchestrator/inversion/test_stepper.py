import pickle

import numpy as np
import pytest

from ukiyo import InputError
from ukiyo.inversion.stepper import restore, state_of


def test_an_update_changes_neither_the_inversion_nor_the_outputs(linear):
    start = linear.start()
    points = start.propose()
    outputs = points @ linear.matrix.T
    updated = start.update(outputs)
    np.testing.assert_array_equal(start.propose(), points)
    np.testing.assert_array_equal(outputs, points @ linear.matrix.T)
    assert (start.iteration, updated.iteration, updated.result.runs) == (0, 1, 7)
    assert updated.misfits == pytest.approx([0.5 * np.sum(((outputs[0] - linear.data) / 0.1) ** 2)])


def test_a_restored_or_unpickled_inversion_goes_on_bit_for_bit(linear, steps):
    history = steps(linear.start(), linear)
    second = history[1]
    restored = restore(linear.start(), vars(state_of(second)), second.result.runs, second.misfits)
    for copy in (restored, pickle.loads(pickle.dumps(second))):
        np.testing.assert_equal(vars(steps(copy, linear)[-1].result), vars(history[-1].result))


@pytest.mark.parametrize("tolerance", [0.1, 0.01, 1e-4])
def test_it_stops_when_mean_and_spread_first_settle(linear, steps, tolerance):
    def change(old, new):
        precision, step = np.linalg.inv(new.covariance), new.mean - old.mean
        stretch = np.sqrt(np.linalg.eigvals(precision @ old.covariance).real)
        return max(np.sqrt(step @ precision @ step), *np.abs(stretch - 1))

    *_, a, b, c = (step.result for step in steps(linear.start(tolerance=tolerance, max_iterations=50), linear))
    assert change(b, c) < tolerance <= change(a, b)
    assert (b.converged, c.converged) == (False, True)


def test_a_tolerance_of_zero_runs_every_iteration(linear, steps):
    result = steps(linear.start(tolerance=0, max_iterations=80), linear)[-1].result
    assert (result.iterations, result.runs, result.converged) == (80, 560, False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mean": [1, np.nan, 1]}, r"mean\[1\] must be a finite"),
        ({"mean": "one"}, "mean must be an array of numbers"),
        ({"data": []}, "data must be a vector"),
        ({"data": np.ones((3, 4))}, "data must be a vector"),
        ({"covariance": np.ones(3)}, "3 by 3"),
        ({"covariance": np.tri(3)}, "symmetric"),
        ({"covariance": np.diag([1, np.inf, 1])}, "finite"),
        ({"covariance": np.ones((3, 3))}, "positive definite"),
        ({"noise_std": 0}, "noise_std must be positive"),
        ({"noise_std": [1, 2]}, "12 values"),
        ({"noise_std": None}, "either noise_std or"),
        ({"noise_covariance": np.eye(12)}, "either noise_std or"),
        ({"noise_std": None, "noise_covariance": -np.eye(12)}, "positive definite"),
        ({"lower": 1}, "strictly between"),
        ({"upper": [2, 2]}, "upper must be a vector of 3"),
        ({"names": ["a", "b"]}, "3 different names"),
        ({"names": ["a", "b", "a"]}, "3 different names"),
        ({"method": "ukii"}, "did you mean 'uki'"),
        ({"method": None}, "no method None"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"max_iterations": "5"}, "max_iterations"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"tolerance": None}, "tolerance"),
    ],
)
def test_a_bad_argument_is_named(linear, changes, message):
    with pytest.raises(InputError, match=message):
        linear.start(**changes)


@pytest.mark.parametrize("outputs", [np.ones((12, 7)), np.ones(12), [[1, 2], [3]]])
def test_outputs_of_the_wrong_shape_are_refused(linear, outputs):
    with pytest.raises(InputError, match="outputs must"):
        linear.start().update(outputs)
