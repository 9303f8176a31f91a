import numpy as np
import pytest

from ukiyo import Paused
from ukiyo.inversion.stepper import state_of


def update(inversion, forward, failed=(), value=np.nan):
    outputs = np.array([forward(point) for point in inversion.propose()])
    outputs[list(failed), -1] = value
    return inversion.update(outputs)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("failed", [[1], [6], [1, 5, 3]])
def test_a_failed_point_is_mirrored_which_is_exact_for_a_linear_model(linear, failed, value):
    inversion = update(linear.start(), linear, failed, value)
    linear.assert_exact(inversion.result, 0.5, 0.5)
    assert "mirror" in state_of(inversion).notes[0]
    assert state_of(update(inversion, linear)).notes == ()


@pytest.mark.parametrize("keep_prior", [False, True])
def test_a_failed_pair_is_pulled_in_which_is_exact_for_a_linear_model(linear, keep_prior):
    start = linear.start(keep_prior=keep_prior)
    waiting = update(start, linear, [1, 2, 5])
    assert waiting.iteration == 0
    np.testing.assert_allclose(waiting.propose(), (start.propose()[[2, 5]] + linear.mean) / 2)

    done = update(update(waiting, linear, [0, 1]), linear, [1])
    assert (done.iteration, done.result.runs) == (1, 11)
    linear.assert_exact(done.result, 0.5, 1 if keep_prior else 0.5)


def test_a_failed_centre_halves_the_step_and_is_tried_alone(linear, steps):
    first = update(linear.start(max_iterations=45, tolerance=0), linear)
    shortened = update(first, linear, [0])
    np.testing.assert_allclose(shortened.propose(), [(linear.mean + first.result.mean) / 2])

    history = steps(shortened, linear)
    assert [(step.iteration, step.result.runs) for step in history[:2]] == [(1, 15), (2, 21)]
    linear.assert_exact(history[-1].result, 1, 0)


def test_a_centre_that_keeps_failing_pauses(linear):
    inversion = update(linear.start(), linear)
    for _ in range(4):
        inversion = update(inversion, linear, [0])
    with pytest.raises(Paused, match="halved 4 times"):
        update(inversion, linear, [0])


def test_a_failure_at_the_starting_mean_pauses_at_once(linear):
    with pytest.raises(Paused, match="starting mean"):
        update(linear.start(), linear, [0])


def test_too_few_survivors_pause(linear, steps):
    with pytest.raises(Paused, match="too few runs survived"):
        steps(linear.start(), lambda point: linear(point) if np.all(point == linear.mean) else np.full(12, np.nan))


@pytest.mark.filterwarnings("error")
def test_a_spread_that_overflows_pauses(linear, steps):
    with pytest.raises(Paused, match="beyond floating point"):
        steps(linear.start(covariance=1e305 * np.eye(3)), lambda point: linear.data)
