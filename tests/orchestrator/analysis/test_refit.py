import shutil

import numpy as np
import pytest
from forked import Forked
from rig import HOLD
from study import Study
from support import eventually, ukiyo, ukiyo_json

from ukiyo import Campaign, InputError, Paused
from ukiyo.campaign.answers import whole_runs
from ukiyo.campaign.library import Library
from ukiyo.inversion.stepper import handed_over, state_of
from ukiyo.problem.setup import Setup
from ukiyo.store.directory import Store


def fitted(folder, **options):
    study = Study(folder, **options)
    for column in "pq":
        study.observe(column, next(iter(options.get("loads", [None]))))
    study.run()
    return study


def assert_free(study, may_fit_poorly=False, **options):
    result, runs = study.new_runs(lambda: study.campaign.refit(**options))
    study.assert_exact(result, may_fit_poorly)
    assert not runs


@pytest.mark.parametrize("method", ["uki", "fast", "etki"])
def test_each_new_question_to_a_linear_solver_gives_the_closed_form_with_no_run(tmp_path, method):
    study = fitted(tmp_path, method=method)
    config, first = study.config, study.campaign.result()
    config["observations"][0]["noise"]["std"] = 0.3
    assert_free(study, no_runs=True)
    study.observe("r")
    assert_free(study)
    del config["observations"][1]
    assert_free(study)
    config["parameters"]["b"] = {"value": 0.9}
    assert_free(study, may_fit_poorly=True)
    config["parameters"] |= {"a": {"mean": 2, "std": 0.1, "lower": -3}, "b": {"mean": 0, "std": 2}}
    config["inversion"] = {"method": "uki"}
    assert_free(study)
    config["inversion"]["keep_prior"] = True
    del config["parameters"]["a"]["lower"]
    assert_free(study)
    status = study.campaign.status()
    assert (status["state"], len(status["questions"])) == ("finished", 7)
    assert status["questions"][4]["fixed"] == {"b": 0.9, "c": 0.4}
    np.testing.assert_equal(vars(study.campaign.result(question=1)), vars(first))
    study.assert_exact(study.run())


def test_the_command_shows_both_answers_and_run_points_to_it(tmp_path):
    study = fitted(tmp_path)
    before = study.campaign.result()
    del study.config["observations"][1]
    study.config["parameters"]["b"] = {"value": 0.7}
    assert f"ukiyo refit {study.directory}`" in ukiyo("run", study.write(), expect=2).stderr
    text = ukiyo("refit", study.directory, "--no-runs").stdout
    assert "the observation q is no longer fitted" in text and "parameters.b is now fixed at 0.7" in text
    assert f"{before.mean[0]:.6g}" in text and f"{study.closed_form()[0][0]:.6g}" in text and "fixed" in text
    found = ukiyo_json("refit", study.directory)
    assert found["trusted"] and found["previous"]["mean"] == before.mean.tolist() and found["mean_error"] < 1e-6


def test_fewer_data_are_not_said_to_be_another_noise(tmp_path):
    study = fitted(tmp_path)
    for column in study.config["observations"][0]["data"].values():
        column.pop()
    changes = ukiyo_json("refit", study.write().with_suffix(".run"))["changes"]
    assert changes == ["the data of p has changed, and the noise of p may have too"]


def test_a_curved_solver_far_from_its_runs_is_not_trusted_until_new_runs_are_made(tmp_path):
    study = Study(tmp_path)
    study.hook("a=$(awk -v a=$a 'BEGIN { printf \"%.17g\", exp(a - 1) }')")
    entries = [study.observe(column) for column in "pq"]
    study.run()
    for entry in entries:
        entry["data"]["values"] = [4 * value for value in entry["data"]["values"]]
    rough, runs = study.new_runs(lambda: study.campaign.refit(no_runs=True))
    assert not runs and not rough.converged and "stds from the nearest stored runs" in rough.warnings[0]
    assert study.campaign.status()["state"] == "paused"
    result, (mean, covariance) = study.campaign.run(), study.closed_form()
    assert result.converged
    assert result.mean[0] == pytest.approx(1 + np.log(mean[0]), abs=0.1 * result.std[0])
    assert result.std[0] == pytest.approx(covariance[0, 0] ** 0.5 / mean[0], rel=0.03)
    shutil.rmtree(study.directory / "checkpoints")
    (study.directory / "questions/002/answer.h5").write_text("damaged")
    again, runs = study.new_runs(study.campaign.run)
    assert not runs and again.mean == pytest.approx(result.mean, abs=0.05 * result.std.min())


def test_a_new_case_and_a_freed_parameter_cost_only_the_runs_that_are_missing(tmp_path):
    study = fitted(tmp_path, loads={"light": 1})
    study.config["cases"]["heavy"] = {"load": 3}
    study.observe("r", "heavy")
    with pytest.raises(InputError, match=r"(?s)3 more run\(s\) of case heavy.*Nothing has been changed"):
        study.campaign.refit(no_runs=True)
    assert len(study.campaign.status()["questions"]) == 1
    result, runs = study.new_runs(study.campaign.refit)
    study.assert_exact(result)
    assert runs == {"heavy": 4}  # three for the slopes, and one to show that there is no curvature
    study.config["parameters"]["c"] = {"mean": 0.5, "std": 0.2}
    result, runs = study.new_runs(study.campaign.refit)
    study.assert_exact(result)
    assert runs == {"light": 2, "heavy": 2}


def test_a_changed_deck_loses_only_its_own_case_and_starts_from_the_last_answer(tmp_path, caplog):
    study = Study(tmp_path, {"light": 1, "heavy": 3})
    study.observe("p", "light"), study.observe("r", "heavy")
    before, made = study.run(), len(study.ledger())
    study.config["cases"]["heavy"]["load"] = 3.5
    result, runs = study.new_runs(study.campaign.refit)
    study.assert_exact(result)
    assert set(runs) == {"heavy"} and "of case heavy cannot serve" in caplog.text
    assert pytest.approx(before.mean) in [list(map(float, run[2:4])) for run in study.ledger()[made:]]
    study.config["cases"]["heavy"]["load"] = 3
    assert_free(study)  # they were kept


def test_runs_serve_as_long_as_their_decks_would_be_the_same(tmp_path):
    study = fitted(tmp_path)
    study.template.write_text("{# a note #}" + study.template.read_text().replace("load=1", "load={{ load }}"))
    study.config["cases"] = {"only": {"load": 1}}
    assert_free(study)
    study.config["parameters"]["c"]["value"] = 0.45
    with pytest.raises(InputError, match="cannot serve"):
        study.campaign.refit(no_runs=True)


def test_discarded_outputs_serve_for_what_was_read_and_are_named_for_the_rest(tmp_path, caplog):
    study = fitted(tmp_path, discard="out.*")
    dropped = study.config["observations"].pop()
    study.config["observations"].clear()
    study.observe("p", rows=[3, 0, 1])
    assert_free(study)
    study.config["observations"].append(dropped)
    shutil.rmtree(study.directory / "iterations/001")
    assert_free(study)
    study.observe("r")
    with pytest.raises(InputError, match=r"'r' cannot be read from out\.csv: execution\.discard removed it"):
        study.campaign.refit(no_runs=True)
    study.assert_exact(study.campaign.refit())
    assert "execution.discard removed it" in caplog.text


def test_a_misspelt_new_observation_spends_nothing(tmp_path):
    study = fitted(tmp_path)
    output = study.observe("r")["output"]
    for change, complaint in (({"value": "rr"}, "'rr'"), ({"value": "r", "file": "out.cvs"}, r"out\.cvs")):
        output |= change
        with pytest.raises(InputError, match=f"(?s){complaint}.*cannot give 'r'"):
            study.campaign.refit()
    status = study.campaign.status()
    assert (status["state"], len(status["questions"])) == ("finished", 1)


def test_runs_that_failed_for_a_misspelt_observation_serve_once_it_is_corrected(tmp_path):
    study = Study(tmp_path, method="uki")
    study.observe("q")
    (output := study.observe("p")["output"])["value"] = "pp"
    with pytest.raises(Paused):
        study.run()
    output["value"] = "p"
    assert_free(study)


def test_runs_in_flight_are_awaited_and_not_repeated(tmp_path):
    study = Study(tmp_path, method="uki", workers=5)
    entry = study.observe("p")
    study.hook(f"[ $run = 1.0 ] || {HOLD}")
    with Forked("run", study.write()) as driver:
        eventually(lambda: len(study.ledger()) == 5 and study.ledger("finish"))
        driver.kill()
    entry["noise"]["std"] = 0.2
    with Forked("refit", study.campaign.directory) as driver:
        eventually(lambda: study.campaign.status()["driver"] != "dead")
        study.go()
        assert driver.wait() == 0, driver.stdout.read()
    study.assert_exact(study.campaign.result())
    assert sorted(study.ledger("finish")) == sorted(set(study.ledger()))


def test_a_preparation_is_made_again_only_if_it_has_changed(tmp_path):
    study = Study(tmp_path)
    study.observe("p")
    (tmp_path / "mesh.j2").write_text("{{ a }} {{ c }}")
    command = f"cp mesh.in mesh; echo >>{tmp_path}/prepared"
    study.config["prepare"] = {"templates": {"mesh.in": "mesh.j2"}, "command": command, "outputs": "mesh"}
    study.run()
    study.config["parameters"]["a"]["mean"] = 1.1
    assert_free(study)
    study.campaign.verify(8)
    assert (tmp_path / "prepared").read_text() == "\n"
    study.config["parameters"]["c"]["value"] = 0.5
    study.assert_exact(study.campaign.refit(), may_fit_poorly=True)
    assert (tmp_path / "prepared").read_text() == "\n\n"
    assert max(study.directory.glob("iterations/*/*/mesh")).read_text() == "1.1 0.5"


def test_the_method_takes_over_where_the_solver_is_too_rough_for_its_model(tmp_path):
    study = Study(tmp_path, method="uki")
    study.hook("a=$(awk -v a=$a -v b=$b 'BEGIN { printf \"%.17g\", a + 0.02 * sin(1e6 * (a + 3 * b)) }')")
    study.config["inversion"] |= {"max_iterations": 2}
    study.observe("p"), study.observe("q")
    study.run()
    study.observe("r")
    study.config["inversion"] |= {"max_iterations": 7}
    result, (mean, covariance) = study.campaign.refit(), study.closed_form()
    assert result.iterations == 9 and study.campaign.status()["history"][-1]["change"] is not None
    assert np.all(np.abs(result.mean - mean) < 5 * np.sqrt(np.diag(covariance)))


def test_a_campaign_that_has_been_moved_is_refitted_from_a_named_file(tmp_path):
    study = fitted(tmp_path / "here")
    moved = shutil.move(study.directory, tmp_path / "there.run")
    study.observe("r")
    study.file = study.file.with_name("edited.toml")
    with pytest.raises(InputError, match=r"refit \S+ --file \S+edited\.toml"):
        Campaign.create(study.write(), moved)
    study.assert_exact(Campaign(moved).refit(file=study.file, no_runs=True))
    shutil.rmtree(study.folder)
    study.assert_exact(Campaign(moved).run())


def test_fast_takes_over_with_every_run_of_the_library(tmp_path):
    study = Study(tmp_path, loads={"bend": 1.0, "twist": 2.0})
    study.observe("p", "bend")
    study.observe("q", "twist")
    first = study.run()
    study.config["observations"][0]["noise"]["std"] = 0.3
    study.campaign.refit()
    library = Library(Store.open(study.campaign.directory), Setup(study.file))
    points, outputs = whole_runs(library, first.iterations)
    inversion = handed_over(library.setup.inversion, library.setup.problem.mean, points, outputs)
    assert len(state_of(inversion).points) == first.runs
    for point, row in zip(points, outputs, strict=True):
        np.testing.assert_allclose(row, Campaign.evaluate(study.file, dict(zip("ab", point, strict=True))).observations)
