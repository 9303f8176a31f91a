import numpy as np
import pytest
from scipy.stats import truncnorm

from ukiyo import Inversion
from ukiyo.inversion import importance
from ukiyo.inversion.stepper import state_of
from ukiyo.solvers.piston.deck import Deck
from ukiyo.solvers.piston.simulation import simulate


def verified(forward, *start, runs=32, seed=0, **options):
    inversion = Inversion.start(*start, **options)
    while not inversion.finished:
        inversion = inversion.update([forward(point) for point in inversion.propose()])
    problem, state = inversion._problem, state_of(inversion)
    normal = importance.draws(runs, len(state.mean), seed)
    outputs = np.array([forward(point) for point in importance.points(problem, state, normal)])
    return importance.weigh(problem, state, normal, outputs), inversion.result


def piston(point):
    return simulate(Deck(**dict(zip(("cs", "ks", "p0"), map(float, point), strict=False)))).u[1:]


@pytest.mark.parametrize("keep_prior", [False, True])
def test_a_linear_model_has_even_weights_and_keeps_its_moments(keep_prior):
    matrix = np.random.default_rng(0).standard_normal((5, 3))
    options = {"keep_prior": keep_prior, "max_iterations": 40, "tolerance": 0}
    weighed, result = verified(matrix.__matmul__, np.zeros(3), np.eye(3), np.ones(5), 1.0, **options)
    assert not weighed.doubts
    assert weighed.effective_runs == pytest.approx(32)
    np.testing.assert_allclose([weighed.mean, weighed.std], [result.mean, result.std], atol=1e-7)


def test_reweighting_finds_the_moments_of_a_gaussian_cut_off_by_a_bound():
    weighed, _ = verified(lambda x: x, [2.0], [[1.0]], [1.5], 1.0, lower=0, runs=4096)
    exact = truncnorm(-1.5, np.inf, loc=1.5)
    np.testing.assert_allclose([weighed.mean[0], weighed.std[0]], [exact.mean(), exact.std()], rtol=0.03)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [2, 3])
def test_the_pistons_pass_whatever_the_noise(size, seed):
    truth = piston([0.5, 2, 2])
    data = truth + 2e-3 * np.random.default_rng(seed).standard_normal(len(truth))
    assert not verified(piston, np.ones(size), 0.01 * np.eye(size), data, 2e-3, seed=seed)[0].doubts


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("bend", [0.5, 1, 10])
def test_a_banana_is_flagged(bend, seed):
    def banana(x):
        return [x[0], x[1] - bend * x[0] ** 2]

    assert verified(banana, [0.3, 0.3], np.eye(2), [0, 0], 1.0, seed=seed)[0].doubts


def test_a_larger_batch_begins_with_the_smaller():
    np.testing.assert_array_equal(importance.draws(50, 3, 0)[:12], importance.draws(12, 3, 0))
