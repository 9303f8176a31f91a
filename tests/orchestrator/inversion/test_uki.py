import numpy as np
import pytest
from scipy.linalg import block_diag

from ukiyo import Inversion, calibrate
from ukiyo.inversion.noise import Noise
from ukiyo.inversion.problem import Problem
from ukiyo.inversion.state import Settings
from ukiyo.inversion.stepper import begin

CORRELATED = 0.01 * 0.7 ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
STDS = np.linspace(0.05, 0.5, 12)


@pytest.mark.parametrize(("size", "count"), [(1, 1), (2, 9), (4, 9), (7, 3), (7, 1100)])
def test_one_update_is_the_dense_formula_of_the_paper(size, count):
    rng = np.random.default_rng(1)
    mixing, root = rng.normal(size=(size, count)), rng.normal(size=(size, size))
    mean, covariance, data = rng.normal(size=size), 0.05 * (root @ root.T + np.eye(size)), rng.normal(size=count)
    a = min(np.sqrt(4 / size), 1)
    arms = a * np.sqrt(size) * np.linalg.cholesky(2 * covariance).T
    points = np.vstack([mean, mean + arms, mean - arms])
    outputs = np.sin(points @ mixing) + points**2 @ mixing
    spread, response, weight = points[1:] - mean, outputs[1:] - outputs[0], 1 / (2 * a**2 * size)
    cross = weight * spread.T @ response
    gain = cross @ np.linalg.inv(weight * response.T @ response + 2 * 0.3**2 * np.eye(count))

    inversion = Inversion.start(mean, covariance, data, 0.3)
    result = inversion.update(outputs).result

    np.testing.assert_allclose(inversion.propose(), points, atol=1e-13)
    np.testing.assert_allclose(result.mean, mean + gain @ (data - outputs[0]), rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.covariance, 2 * covariance - gain @ cross.T, rtol=0, atol=1e-9)


def test_every_iteration_on_a_linear_model_follows_the_closed_form(linear, steps):
    for n, inversion in enumerate(steps(linear.start(tolerance=0), linear), 1):
        linear.assert_exact(inversion.result, 1 - 2.0**-n, 2.0**-n)
    assert n == 15


def test_a_kept_prior_counts_exactly_once(linear):
    result = calibrate(linear, **linear.arguments, keep_prior=True, max_iterations=45, tolerance=0)
    linear.assert_exact(result, 1, 1)


@pytest.mark.parametrize(
    ("given", "noise"),
    [({"noise_std": STDS}, np.diag(STDS**2)), ({"noise_std": None, "noise_covariance": CORRELATED}, CORRELATED)],
)
def test_noise_may_differ_between_data_or_be_correlated(linear, steps, given, noise):
    linear.assert_exact(steps(linear.start(max_iterations=2, **given), linear)[-1].result, 0.75, 0.25, noise)


def test_blocks_of_either_kind_of_noise_combine(linear, steps):
    noise = Noise.of([STDS[:3], CORRELATED[:5, :5], STDS[8:]])
    whole = block_diag(np.diag(STDS[:3] ** 2), CORRELATED[:5, :5], np.diag(STDS[8:] ** 2))
    problem = Problem.of(linear.mean, linear.covariance, linear.data, noise, keep_prior=True)
    linear.assert_exact(steps(begin(problem, Settings(max_iterations=2)), linear)[-1].result, 0.75, 1, whole)

    rows = linear.data[None].copy()
    noise.whiten(rows)
    np.testing.assert_allclose(noise.colour(rows[0]), linear.data)


@pytest.mark.filterwarnings("error")
def test_units_twenty_orders_of_magnitude_apart_change_nothing(linear):
    units = np.array([1e-10, 1, 1e10])
    plain = calibrate(linear, **linear.arguments)
    scaled = calibrate(lambda p: linear(p / units), units, linear.covariance * np.outer(units, units), linear.data, 0.1)
    np.testing.assert_allclose([scaled.mean / units, scaled.std / units], [plain.mean, plain.std], rtol=1e-9)


@pytest.mark.parametrize(("start", "end"), [(10, 0.981), (11, 0), (12, 0)])
def test_the_sine_problem_ends_at_a_global_minimiser(start, end):
    result = calibrate(lambda x: np.sin(5 * x) + x, start, 1, 0, 1, max_iterations=20, tolerance=0)
    assert result.mean[0] == pytest.approx(end, abs=2e-3)
    assert np.sin(5 * result.mean[0]) + result.mean[0] == pytest.approx(0, abs=5e-3)
