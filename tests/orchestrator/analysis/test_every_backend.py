"""Cases, `refit`, `predict` and `verify` keep the promises of `run`, on every backend and detached."""

import numpy as np
import pytest
from forked import Forked
from rig import HOLD, queued
from study import Study
from support import eventually

from ukiyo import Campaign
from ukiyo.config.backends import BACKENDS


@pytest.fixture
def study(tmp_path):
    """One iteration of two cases is done, on `local`. A third case is new, and a fourth is to be predicted."""
    study = Study(tmp_path / "it's a $study", {"light": 1, "heavy": 3}, "uki", workers=3, output_wait="1s")
    study.config["inversion"]["max_iterations"] = 1
    study.observe("p", "light"), study.observe("r", "heavy")
    yield study
    study.go()


def extend(study):
    study.config["inversion"]["max_iterations"] = 5
    study.config["cases"] |= {"wide": {"load": 2, "execution": {"cores": 2}}, "service": {"load": 7}}
    study.observe("q", "wide")
    return study.observe("p", "service", std=None)


def assert_nothing_twice(study):
    assert sorted(study.ledger("finish")) == sorted(set(study.ledger()))


def killed_and_repeated(study, *command):
    """Kill the command once a run of it has started, and give it again."""
    started = len(study.ledger())
    (study.folder / "go").unlink(missing_ok=True)
    study.hook(HOLD)
    with Forked(*command) as driver:
        eventually(lambda: len(study.ledger()) > started)
        driver.kill()
    assert Campaign(study.directory).status()["driver"] == "dead"
    study.go()
    with Forked(*command) as driver:
        assert driver.wait() == 0, driver.stdout.read()


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_command_survives_a_killed_driver(study, backend, request):
    if BACKENDS[backend].on_cluster:
        request.getfixturevalue("slurm")
    study.run()
    study.config["execution"]["backend"] = backend
    entry = extend(study)
    study.config["cases"]["heavy"]["load"] = 4  # so that cases of two sizes run together
    killed_and_repeated(study, "refit", study.campaign.directory)
    study.assert_exact(result := study.campaign.result(), may_fit_poorly=True)  # its data are for the old load
    killed_and_repeated(study, "predict", study.directory)
    study.assert_predicts(study.campaign.predict().predictions[0], entry, result)
    assert_nothing_twice(study)
    runs = study.campaign.status()["runs"][10:]
    assert all(bool(run["job_id"]) == BACKENDS[backend].on_cluster for run in runs)
    assert sorted(run["case"] for run in runs) == ["heavy"] * 4 + ["service"] * 3 + ["wide"] * 4


def test_each_command_can_be_detached(study, slurm):
    def finish():
        study.await_state("finished")
        eventually(lambda: not queued())

    study.config["execution"] |= {"backend": "slurm", "workers": 20}
    study.config["cases"]["heavy"]["execution"] = {"slurm": {"walltime": "7m"}}
    Campaign.create(study.write()).detach()
    finish()
    assert sum("--time=00:07:00" in script.read_text() for script in study.directory.glob("jobs/*.sh")) == 1
    entry = extend(study)
    study.campaign.refit(detach=True)
    finish()
    study.assert_exact(result := study.campaign.result())
    study.hook(HOLD)
    assert study.campaign.predict(detach=True).missing == ("p service",)
    assert (study.campaign.status()["driver"], study.campaign.status()["task"]) == ("detached", "predict")
    study.go()
    finish()
    forecast, runs = study.new_runs(study.campaign.predict)
    study.assert_predicts(forecast.predictions[0], entry, result)
    assert not runs
    assert_nothing_twice(study)


def test_a_verification_can_be_detached_and_shows_in_status(tmp_path, slurm):
    study = Study(tmp_path)
    study.observe("p")
    before, spent = study.run(), study.campaign.status()["core_hours"]
    study.campaign.detach_verification(8, backend="slurm")
    study.await_state("finished")
    status = study.campaign.status()
    assert [run["state"] for run in status["runs"] if run["purpose"] == "verify"] == ["done"] * 8
    assert status["core_hours"] > spent and (status["iteration"], status["backend"]) == (before.iterations, "local")
    found, runs = study.new_runs(lambda: study.campaign.verify(8))
    assert found.trusted and not runs
    np.testing.assert_equal(vars(study.campaign.result()), vars(before))


def test_resume_finishes_an_interrupted_prediction_and_cancel_drops_it(study):
    study.run()
    study.config["cases"]["service"] = {"load": 7}
    study.observe("p", "service", std=None)
    study.hook(HOLD)
    for starts in (13, 16):
        with Forked("predict", study.campaign.directory) as driver:
            eventually(lambda: len(study.ledger()) == starts)  # noqa: B023
            driver.kill()
        if starts == 13:
            study.campaign.cancel()
            assert (study.campaign.status()["state"], study.campaign.status()["task"]) == ("finished", "fit")
    study.go()
    study.campaign.run()
    assert [run["state"] for run in study.campaign.status()["runs"]].count("done") == 13
    assert not study.new_runs(study.campaign.predict)[1]


def test_a_prediction_leaves_the_runs_of_an_interrupted_iteration_alone(study, slurm):
    study.run()
    study.config["execution"]["backend"] = "slurm"
    study.config["inversion"]["max_iterations"] = 2
    study.config["cases"]["service"] = {"load": 7}
    study.observe("p", "service", std=None)
    study.hook(f"[ $run != 2.0 ] || {HOLD}")
    with Forked("run", study.write()) as driver:
        eventually(lambda: len(study.ledger()) > 10)
        driver.kill()
    assert "provisional" in study.campaign.predict().warnings[0]
    assert study.campaign.status()["state"] == "paused"
    study.go()
    assert study.campaign.run().iterations == 2
    assert_nothing_twice(study)
