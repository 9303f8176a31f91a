import numpy as np
import pytest
from distributed import Client

from ukiyo import InputError, Paused, UkiyoWarning, calibrate


def test_calibrate_is_the_step_by_step_loop(linear, steps):
    np.testing.assert_equal(vars(calibrate(linear, **linear.arguments)), vars(steps(linear.start(), linear)[-1].result))


def test_a_dask_client_gives_the_same_numbers_failed_runs_included(linear):
    matrix = linear.matrix

    def forward(point):
        if point[1] < 0.5:
            raise RuntimeError("out of range")
        return matrix @ (point + 0.1 * np.sin(point))

    with pytest.warns(UkiyoWarning) as here:
        expected = calibrate(forward, **linear.arguments)
    cluster = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**cluster, set_as_default=False) as client, pytest.warns(UkiyoWarning) as there:
        result = calibrate(forward, **linear.arguments, client=client)

    np.testing.assert_equal(vars(result), vars(expected))
    assert str(here.pop(UkiyoWarning).message) == str(there.pop(UkiyoWarning).message)
    assert result.converged


def test_forward_may_reuse_its_buffer_and_overwrite_its_argument(linear):
    buffer = np.empty(12)

    def forward(point):
        buffer[:] = linear(point)
        point[:] = 0
        return buffer

    linear.assert_exact(calibrate(forward, **linear.arguments, max_iterations=2), 0.75, 0.25)


def test_a_warning_is_issued_once_and_points_at_the_caller(linear):
    with pytest.warns(UkiyoWarning, match="do not inform parameter 1,") as caught:
        calibrate(lambda point: linear(point * [1, 0, 1]), **linear.arguments)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_bug_in_forward_is_the_cause_of_the_pause(linear):
    with pytest.raises(Paused, match=r"starting mean.*IndexError") as caught:
        calibrate(lambda point: point[5], **linear.arguments)
    assert isinstance(caught.value.__cause__, IndexError)


@pytest.mark.parametrize(
    ("forward", "error", "message"),
    [
        (lambda point: None, Paused, "finite numbers"),
        (lambda point: point, InputError, "must return 12 values"),
        ("solver.sh", InputError, "must be a function"),
    ],
)
def test_a_wrong_forward_is_explained(linear, forward, error, message):
    with pytest.raises(error, match=message):
        calibrate(forward, **linear.arguments)
