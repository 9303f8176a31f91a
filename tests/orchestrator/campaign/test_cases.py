from collections import Counter

import numpy as np
import pytest
from rig import HOLD
from study import TRUTH, Study, slopes
from support import ukiyo

from ukiyo import Campaign, InputError, Paused


def two_cases(folder, **options):
    study = Study(folder, {"light": 1, "heavy": 3}, **options)
    study.observe("p", "light"), study.observe("r", "heavy"), study.observe("q", "light")
    return study


def test_cases_run_side_by_side_and_give_the_closed_form(tmp_path):
    study = two_cases(tmp_path, workers=6)
    study.hook(f'[ "$(grep -c start "$folder/ledger")" -lt 6 ] || touch "$folder/go"; {HOLD}')
    study.assert_exact(study.run())
    runs = study.campaign.status()["runs"]
    assert [run["case"] for run in runs[:4]] == ["light", "heavy"] * 2
    assert len(set(study.ledger())) == len(runs)  # not even `fast`'s centre is run twice
    assert "(case heavy)" in ukiyo("logs", study.directory, "--case", "heavy").stderr


def test_a_case_is_not_run_again_for_a_point_that_leaves_its_decks_alone(tmp_path):
    study = two_cases(tmp_path, method="uki")
    (tmp_path / "own.j2").write_text(study.template.read_text().replace("{{ b }}", "0.7"))
    study.config["cases"]["heavy"]["templates"] = {"deck.sh": "own.j2"}
    study.config["cases"]["rigid"] = {"load": 2, "model": {"templates": {"deck.sh": "rigid.j2"}}}
    (tmp_path / "rigid.j2").write_text((tmp_path / "own.j2").read_text().replace("{{ a }}", "1.2"))
    study.observe("p", "rigid")
    study.config["inversion"]["max_iterations"] = 2
    result, runs = study.new_runs(study.run)
    assert runs == {"light": 10, "heavy": 6, "rigid": 1} and not result.warnings
    for path in study.directory.glob("checkpoints/*"):
        path.unlink()
    np.testing.assert_equal(vars(study.run()), vars(result))
    assert len(study.ledger()) == runs.total()


def test_a_failed_case_discards_nothing_of_the_others(tmp_path):
    study = two_cases(tmp_path, method="uki")
    study.config["inversion"]["max_iterations"] = 1
    study.hook("[ $UKIYO_CASE = light ] || exit 1")
    with pytest.raises(Paused, match="case heavy"):
        study.run()
    study.hook("[ $run != 1.3 ] || exit 1")
    result = study.run()
    assert Counter(case for case, *_ in study.ledger()) == {"light": 5, "heavy": 10}
    whole = two_cases(tmp_path / "whole", method="uki")
    whole.config["inversion"]["max_iterations"] = 1
    np.testing.assert_allclose(result.covariance, whole.run().covariance, rtol=1e-9)


def test_each_case_has_its_own_limits(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)  # the user's own setting would be kept
    study = two_cases(tmp_path, timeout="10m", on_failure="pause")
    study.config["cases"]["heavy"]["execution"] = {"timeout": "1s", "cores": 3}
    study.hook('echo "threads $OMP_NUM_THREADS"; [ $run != 1.1 ] || sleep 60')
    with pytest.raises(Paused, match=r"(?s)case heavy\): timeout.*threads 3"):
        study.run()


def test_evaluate_and_synthesize_run_every_case_that_has_data(tmp_path):
    study = two_cases(tmp_path)
    study.config["cases"]["service"] = {"load": 7}
    study.observe("p", "service", std=None)
    truth = list(TRUTH.values())
    expected = [slopes("p") @ truth, slopes("r", 3) @ truth, slopes("q") @ truth]
    whole = Campaign.evaluate(study.write(), TRUTH)
    np.testing.assert_allclose(whole.observations, np.concatenate(expected))
    np.testing.assert_allclose(whole.cases["heavy"].observations, expected[1])
    assert list(whole.cases) == ["light", "heavy"]
    np.testing.assert_allclose(
        Campaign.evaluate(study.file, TRUTH, case="service").observations, slopes("p", 7) @ truth
    )
    for entry in study.config["observations"][:3]:
        entry |= {"data": {"file": "data.csv", "coordinate": "y", "value": entry["name"]}, "noise": {"std": 1e-9}}
    [path] = Campaign.synthesize(study.write(), TRUTH | {"c": 0.4})
    np.testing.assert_allclose(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].T, expected, atol=1e-7)


def test_a_log_scale_is_calibrated_in_logarithms_and_shown_in_physical_units(tmp_path):
    study = Study(tmp_path)
    study.observe("p"), study.observe("q")
    mean, covariance = study.closed_form()
    study.template.write_text(study.template.read_text().replace("{{ a }}", "{{ log(a / 1e9) }}"))
    study.config["parameters"]["a"] = {"mean": 1e9, "factor": 3}
    for step in (study.run, lambda: study.campaign.refit(no_runs=True)):
        result, modulus, std = step(), 1e9 * np.exp(mean[0]), covariance[0, 0] ** 0.5
        assert (result.mean[0], result.std[0]) == pytest.approx((modulus, modulus * std))
        assert result.interval[0] == pytest.approx(modulus * np.exp([-2 * std, 2 * std]), rel=1e-4)
        assert result.parameters == ("a", "b")
        study.config["parameters"]["a"] |= {"lower": 3e4, "upper": 1e15}


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("observations.1.case", "haevy", r"observations\[2\].case is 'haevy', .* did you mean 'heavy'"),
        ("observations.1.case", None, r"observations\[2\].case is missing; .* light, heavy"),
        ("observations.0.noise", None, r"observations\[1\].noise is missing"),
        ("observations.0.output.coordinate", "y", "has both time and coordinate"),
        ("parameters.a.value", 1, "parameters.a has both value and mean; to fix it"),
        ("parameters.a", {"mean": -1, "factor": 3}, "parameters.a.mean must be positive .* or use std"),
        ("parameters.a", {"mean": 1, "factor": 0.5}, "parameters.a.factor must be above 1"),
        ("parameters.a.factor", 2, "parameters.a has both std and factor"),
        ("parameters", {name: {"value": 1} for name in "abc"}, "parameters are all fixed"),
        ("cases.heavy.a", 2, "cases.heavy.a would hide the parameter 'a' from decks; rename"),
        ("cases.heavy.c", 2, "cases.heavy.c would hide the parameter 'c'"),
        ("cases.heavy.load", None, "line 1: cases.heavy has no constant 'load'"),
        ("cases.heavy.execution", {"workers": 2}, r"cases.heavy.execution has workers, .* move it to \[execution\]"),
        ("cases.heavy.execution", {"timeout": 5}, "cases.heavy.execution.timeout must be a time"),
        ("cases.heavy.model", {"copy": ["mesh"]}, "cases.heavy.model.copy names 'mesh'"),
        ("cases.heavy", 3, r"cases.heavy must be a table, got 3; write \[cases.NAME\]"),
        ("execution.timeout", 5, r"toml: execution.timeout must be a time[^\n]*$"),
        ("model.command", None, r"toml: model needs either command[^\n]*$"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_its_cure(tmp_path, path, value, message):
    study = two_cases(tmp_path)
    *steps, last = path.split(".")
    table = study.config
    for step in steps:
        table = table[int(step) if step.isdigit() else step]
    if value is None:
        del table[last]
    else:
        table[last] = value
    with pytest.raises(InputError, match=message):
        Campaign.check(study.write())


def test_a_limit_that_is_taken_for_a_constant_and_an_idle_case_are_warned_of(tmp_path):
    study = two_cases(tmp_path)
    study.config["cases"]["idle"] = {"load": 2, "walltime": "2h"}
    idle, limit = Campaign.check(study.write())
    assert "never run" in idle and "a limit belongs in [cases.idle.execution.slurm]" in limit
