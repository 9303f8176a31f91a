import numpy as np
import pytest
from calibrated import TIME, amend, calibrated, line, noisy

from ukiyo import Campaign
from ukiyo.monitor.report import measures
from ukiyo.monitor.report.verdict import Evidence, judge
from ukiyo.monitor.status import status
from ukiyo.store.directory import Store
from ukiyo.store.fit import load_fit


def verdict(store):
    return {finding.name: finding for finding in judge(Evidence(store, status(store), load_fit(store)))}


def marks(findings):
    return {finding.mark for finding in findings.values()}


def test_the_piston_passes_and_its_correlation_is_mentioned(tmp_path):
    campaign = Campaign.create(Campaign.new("piston", tmp_path / "piston"))
    campaign.run()
    findings = verdict(Store.open(campaign.directory))
    assert marks(findings) == {"pass"}
    assert "cs and ks correlate at -0.98" in findings["identifiability"].text


@pytest.mark.parametrize("options", [{}, {"keep_prior": True}, {"lower": 0.0}])
def test_a_sound_fit_passes(tmp_path, options):
    assert marks(verdict(calibrated(tmp_path, **options))) == {"pass"}


@pytest.mark.parametrize(("std", "word"), [(0.005, "understated"), (0.5, "overstated")])
def test_noise_that_is_wrong_tenfold_is_flagged(tmp_path, std, word):
    findings = verdict(calibrated(tmp_path, std=std))
    assert findings["noise"].mark == "flag"
    assert word in findings["noise"].text
    assert findings["residuals"].mark == "pass"


def test_a_campaign_without_a_stopping_rule_passes_once_settled_and_says_why_run_does_not_agree(tmp_path):
    (store := calibrated(tmp_path, tolerance=0, max_iterations=20)).set_state(tolerance=0)
    finding = verdict(store)["convergence"]
    assert finding.mark == "pass" and "own tolerance is 0" in finding.text


def test_a_campaign_cut_short_is_flagged(tmp_path):
    assert verdict(calibrated(tmp_path, max_iterations=2))["convergence"].mark == "flag"


@pytest.mark.parametrize("keep_prior", [False, True])
@pytest.mark.parametrize("response", [lambda x: x, lambda x: np.exp(x / 3)], ids=["linear", "curved"])
def test_two_parameters_that_act_as_a_sum_are_named(tmp_path, keep_prior, response):
    def forward(theta):
        return line([response(theta[0] + theta[2]), theta[1]])

    finding = verdict(calibrated(tmp_path, forward, names=("a", "b", "c"), keep_prior=keep_prior))["identifiability"]
    assert finding.mark == "flag"
    assert "tie a and c together" in finding.text


@pytest.mark.parametrize("keep_prior", [False, True])
def test_a_parameter_without_effect_is_left_open(tmp_path, keep_prior):
    findings = verdict(calibrated(tmp_path, names=("a", "b", "idle"), keep_prior=keep_prior))
    assert "leave idle open" in findings["identifiability"].text
    assert "No sensor pins down idle" in findings["sensors"].text


def test_only_the_sensor_with_a_pattern_is_named(tmp_path):
    data = noisy(np.concatenate([line([1, 2]), line([1, 2]) + 0.15 * np.sin(20 * TIME)]))
    store = calibrated(tmp_path, lambda theta: np.tile(line(theta), 2), data, sensors=("sound", "ringing"))
    text = verdict(store)["residuals"].text
    assert "ringing" in text
    assert "sound" not in text


def test_many_sensors_of_white_noise_raise_no_flag(tmp_path):
    sensors = [f"s{index}" for index in range(200)]
    store = calibrated(tmp_path, lambda theta: np.tile(line(theta), 200), sensors=sensors)
    assert verdict(store)["residuals"].mark == "pass"


def test_sensors_share_a_parameter_by_their_precision(tmp_path):
    def forward(theta):
        return np.repeat([theta[0], 2 * theta[0], theta[1]], 20)

    shares = measures.sensor_shares(load_fit(calibrated(tmp_path, forward, sensors=("weak", "strong", "other"))))
    np.testing.assert_allclose(shares, [[0.2, 0.8, 0], [0, 0, 1]], atol=1e-9)


def test_a_model_that_bends_within_the_posterior_is_flagged(tmp_path):
    store = calibrated(tmp_path, lambda theta: line([theta[0], 0.03 * theta[1] ** 3]), line([1, 0.02]), keep_prior=True)
    assert verdict(store)["linearity"].mark == "flag"


def test_too_few_runs_leave_linearity_unknown(tmp_path):
    store = calibrated(tmp_path, max_iterations=1)
    fit = load_fit(store)
    simplex = fit.mean + np.array([[0, 0], [1, 0], [0, 1]] * 2) @ fit.factor.T
    amend(store, {"runs/parameters": simplex, "runs/observations": np.array([line(point) for point in simplex])})
    assert verdict(store)["linearity"].mark == "unknown"


@pytest.mark.parametrize(("count", "mark"), [(4, "unknown"), (5, "pass")])
def test_linearity_passes_only_with_two_runs_for_each_direction(tmp_path, count, mark):
    store = calibrated(tmp_path, max_iterations=1)
    fit = load_fit(store)
    points = fit.mean + np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])[:count] @ fit.factor.T
    amend(store, {"runs/parameters": points, "runs/observations": np.array([line(point) for point in points])})
    assert verdict(store)["linearity"].mark == mark


def test_linearity_leaves_out_a_point_at_which_a_case_was_not_run(tmp_path):
    store = calibrated(tmp_path, max_iterations=1)
    fit = load_fit(store)
    points = fit.mean + np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 1]]) @ fit.factor.T
    outputs = np.array([line(point) for point in points])
    outputs[-1, 30:] = np.nan
    amend(store, {"runs/parameters": points, "runs/observations": outputs})
    assert measures.nonlinearity(store, fit) == (pytest.approx(0, abs=1e-9), 5)


def test_an_answer_from_stored_runs_is_judged_by_its_own_error(study):
    study.config["parameters"]["b"] = {"value": 0.7}  # so the earlier checkpoints have a parameter too many
    study.campaign.refit(no_runs=True)
    findings = verdict(Store.open(study.directory))
    assert findings["convergence"].mark == "pass"
    assert "stds from the nearest stored runs" in findings["convergence"].text
    assert "Too few runs since the refit" in findings["linearity"].text

    study.config["observations"][0]["data"]["values"] = [1e4] * 4
    study.campaign.refit(no_runs=True)
    finding = verdict(Store.open(study.directory))["convergence"]
    assert finding.mark == "flag" and "needs further runs" in finding.text


def test_as_many_data_as_parameters_cannot_test_the_noise(tmp_path):
    findings = verdict(calibrated(tmp_path, lambda theta: theta))
    assert findings["noise"].mark == findings["residuals"].mark == "unknown"


def test_a_gauge_that_is_ten_stds_off_is_named_with_its_cure(tmp_path):
    names = [f"gauge {number}" for number in range(12)]
    data = noisy(line([1, 2])[::5]) + 0.5 * (np.arange(12) == 3)
    finding = verdict(calibrated(tmp_path, lambda theta: line(theta)[::5], data, sensors=names))["outliers"]
    assert finding.mark == "flag" and 'noise = "estimate"' in finding.text
    assert [name for name in names if repr(name) in finding.text] == ["gauge 3"]


def test_few_residuals_of_twice_the_noise_do_not_pass(tmp_path):
    store = calibrated(tmp_path, lambda theta: np.repeat(theta, [2, 1]), np.array([1.0, 1.154, 2.0]))
    finding = verdict(store)["noise"]
    assert finding.mark == "unknown" and "2.18 times" in finding.text


def test_the_factor_on_the_noise_is_given_once(tmp_path):
    findings = verdict(calibrated(tmp_path, std=0.02))
    assert [name for name, finding in findings.items() if "times the stated noise" in finding.text] == ["noise"]
