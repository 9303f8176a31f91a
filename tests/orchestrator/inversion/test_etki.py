"""Ensemble transform Kalman inversion, against the closed forms of linear problems."""

import numpy as np
import pytest
from calibrated import calibrated

from ukiyo import Inversion, calibrate
from ukiyo.errors import InputError, Paused, UkiyoWarning
from ukiyo.inversion.stepper import restore, state_of
from ukiyo.store import checkpoints


def failing(inversion, forward, members):
    outputs = np.array([forward(point) for point in inversion.propose()])
    outputs[members] = np.nan
    return inversion.update(outputs)


@pytest.mark.parametrize("size", [4, None, 40])
@pytest.mark.parametrize("keep_prior", [False, True])
def test_every_iteration_matches_the_linear_closed_form(linear, steps, size, keep_prior):
    history = steps(linear.start(method="etki", ensemble_size=size, keep_prior=keep_prior), linear)
    for n, inversion in enumerate(history, 1):
        linear.assert_exact(inversion.result, 1 - 2.0**-n, 1 if keep_prior else 2.0**-n)
        assert inversion.result.runs == n * (size or 10)
    assert history[-1].converged
    assert not history[-1].result.warnings


def test_the_seed_alone_decides_the_members(linear):
    first, again, other = (linear.start(method="etki", seed=seed).propose() for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    np.testing.assert_allclose(np.cov(first.T), 2 * linear.covariance)


@pytest.mark.parametrize("size", [3, 10])
def test_a_checkpoint_resumes_bit_for_bit(linear, steps, tmp_path, size):
    def bent(point):
        return linear(point + 0.1 * np.sin(point))

    started = linear.start(method="etki", ensemble_size=size)
    history = steps(started, bent)
    checkpoints.write(tmp_path / "state.h5", vars(state_of(history[2])))
    resumed = restore(started, checkpoints.read(tmp_path / "state.h5", skip=()), 3 * size, history[2].misfits)
    result = steps(resumed, bent)[-1].result
    np.testing.assert_array_equal(result.mean, history[-1].result.mean)
    np.testing.assert_array_equal(result.covariance, history[-1].result.covariance)


def test_failures_cost_a_linear_problem_nothing_while_the_survivors_span_it(linear):
    inversion = failing(linear.start(method="etki"), linear, [0, 3, 7])
    linear.assert_exact(inversion.result, 0.5, 0.5)
    assert "3 failed member(s)" in state_of(inversion).notes[0]


def test_a_direction_lost_with_a_member_is_learnt_later(linear, steps):
    inversion = linear.start(method="etki", ensemble_size=4, max_iterations=60, tolerance=0)
    inversion = failing(failing(inversion, linear, [1]), linear, [2])
    assert not inversion.result.warnings
    linear.assert_exact(steps(inversion, linear)[-1].result, 1, 0)


def test_it_pauses_when_under_half_survive(linear):
    with pytest.raises(Paused, match="4 of 10 members"):
        failing(linear.start(method="etki"), linear, slice(6))


def test_members_stay_inside_a_bound_that_the_data_press_against(linear, steps):
    history = steps(linear.start(method="etki", upper=[np.inf, np.inf, 2.5], max_iterations=40), linear)
    assert max(inversion.propose()[:, 2].max() for inversion in history) < 2.5
    best = np.linalg.lstsq(linear.matrix[:, :2], linear.data - 2.5 * linear.matrix[:, 2])[0]
    np.testing.assert_allclose(history[-1].result.mean, [*best, 2.5], atol=0.03)
    assert any("press parameter 2 against a bound" in warning for warning in history[-1].result.warnings)


def test_a_small_ensemble_solves_its_subspace_and_leaves_the_rest_as_it_started():
    rng = np.random.default_rng(0)
    matrix, data = rng.normal(size=(300, 200)), rng.normal(size=300)
    arguments = (np.zeros(200), np.eye(200), data, 1.0, "etki", 5)
    with pytest.warns(UkiyoWarning, match="explore only 19 of 200 directions"):
        result = calibrate(lambda point: matrix @ point, *arguments, ensemble_size=20)
    span = np.linalg.svd(Inversion.start(*arguments, ensemble_size=20).propose())[2][:19].T
    seen = matrix @ span
    inside = np.linalg.inv(31 / 32 * seen.T @ seen + np.eye(19) / 32)
    np.testing.assert_allclose(result.mean, 31 / 32 * span @ inside @ seen.T @ data, atol=1e-10)
    np.testing.assert_allclose(result.covariance, np.eye(200) + span @ (inside - np.eye(19)) @ span.T, atol=1e-10)
    assert ["explore only" in warning for warning in result.warnings] == [True]


def test_a_parameter_that_the_data_ignore_is_still_named(linear, steps):
    result = steps(linear.start(method="etki"), lambda point: linear(point * [1, 0, 1]))[-1].result
    assert "do not inform parameter 1," in result.warnings[0]


@pytest.mark.parametrize("setting", [{"ensemble_size": 1}, {"ensemble_size": 5.5}, {"seed": -1}, {"seed": None}])
def test_a_bad_setting_is_named(linear, setting):
    with pytest.raises(InputError, match=f"{next(iter(setting))} must be a whole number"):
        linear.start(method="etki", **setting)


def test_a_campaign_directory_holds_the_posterior_that_uki_finds(tmp_path):
    stores = [calibrated(tmp_path / method, method=method, max_iterations=4) for method in ("etki", "uki")]
    ours, papers = (checkpoints.read(store.checkpoint(4), skip=()) for store in stores)
    for key in ("posterior/mean", "posterior/covariance", "data/predicted", "state/jacobian"):
        np.testing.assert_allclose(ours[key], papers[key], atol=1e-9)
