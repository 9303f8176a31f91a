import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest
from rig import Rig

from ukiyo import Campaign, Inversion, Paused, UkiyoWarning, calibrate
from ukiyo.solvers.piston import Deck, simulate

MEASURED = np.loadtxt(Path(__file__).parents[3] / "templates/piston/measured.csv", delimiter=",", skiprows=1)[:, 1]
G = np.random.default_rng(0).standard_normal((12, 4))
Y = G @ [1, -2, 3, 0.5] + 0.1 * np.random.default_rng(1).standard_normal(12)
T = np.linspace(0.1, 5, 40)


def piston(point):
    return simulate(Deck(cells=100, dt=5e-3, **dict(zip(("cs", "ks", "p0"), point.tolist(), strict=False)))).u[1:]


def divergence(result, reference):
    precision, offset = np.linalg.inv(reference.covariance), result.mean - reference.mean
    ratio = precision @ result.covariance
    return (np.trace(ratio) + offset @ precision @ offset - len(offset) - np.linalg.slogdet(ratio)[1]) / 2 / len(offset)


def solve(forward, mean, std, data, noise, **options):
    return calibrate(forward, mean, np.eye(len(mean)) * std**2, data, noise, **{"method": "fast"} | options)


@pytest.mark.parametrize("keep_prior", [False, True])
@pytest.mark.parametrize("std", [0.01, 1.0, 100.0])
def test_a_linear_model_gives_the_exact_posterior(std, keep_prior):
    result = solve(lambda p: G @ p, np.zeros(4), std, Y, 0.1, keep_prior=keep_prior)
    covariance = np.linalg.inv(G.T @ G / 0.01 + keep_prior * np.eye(4) / std**2)
    assert result.converged
    np.testing.assert_allclose(result.mean, covariance @ G.T @ Y / 0.01, rtol=1e-8)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-8)


@pytest.mark.parametrize(("size", "most_runs"), [(2, 15), (3, 21)])
def test_the_pistons_take_a_fifth_of_the_papers_runs(size, most_runs):
    result = solve(piston, np.ones(size), 0.1, MEASURED, 2e-3)
    assert result.converged and result.runs <= most_runs and result.iterations <= 5
    assert divergence(result, solve(piston, np.ones(size), 0.1, MEASURED, 2e-3, method="uki", tolerance=0)) < 0.01


def test_it_settles_where_uki_does_and_not_at_the_least_squares_fit():
    def curved(p):
        return [p[0], 10 * (p[1] - p[0] ** 2), p[0] + p[1]]

    problem = (curved, [0.5, 0.5], 0.3, [0.2, 0.0, 0.1], 0.3)
    reference = solve(*problem, method="uki", max_iterations=80, tolerance=1e-6)
    assert divergence(solve(*problem, max_iterations=40, tolerance=1e-8), reference) < 1e-4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("start", [10, 11, 12])
def test_the_sine_problem_ends_among_its_global_minimisers(start):
    assert abs(solve(lambda p: np.sin(5 * p) + p, [start], 1.0, [0.0], 1.0, max_iterations=20).mean[0]) < 1.1


@pytest.mark.filterwarnings("ignore")
def test_it_converges_on_a_rate_constant_where_uki_does_not():
    problem = (lambda p: p[0] * np.exp(-p[1] * T), [1.0, 3.0], 1.5, 2 * np.exp(-0.6 * T), 0.02)
    result = solve(*problem)
    assert result.converged and np.all(np.abs(result.mean - [2, 0.6]) < 0.2 * result.std)
    assert not solve(*problem, method="uki").converged


@pytest.mark.parametrize("jitter", [2e-4, 6e-4])
def test_jitter_leaves_the_posterior_near_the_smooth_one(jitter):
    def rough(point):
        seed = int.from_bytes(hashlib.sha256(np.round(point, 9).tobytes()).digest()[:8])
        return piston(point) + jitter * np.random.default_rng(seed).standard_normal(100)

    smooth, result = (solve(forward, np.ones(2), 0.1, MEASURED, 2e-3) for forward in (piston, rough))
    assert np.all(np.abs(result.mean - smooth.mean) < smooth.std)
    np.testing.assert_allclose(result.std, smooth.std, rtol=0.3)


def test_an_uninformed_parameter_is_named_and_nothing_is_claimed():
    with pytest.warns(UkiyoWarning, match="do not inform idle"):
        result = solve(lambda p: G @ p[:4], np.zeros(5), 1.0, Y, 0.1, names=[*"abcd", "idle"])
    assert not result.converged and result.std[4] < 2**7.6  # no faster than under UKI
    np.testing.assert_allclose(result.mean[:4], np.linalg.lstsq(G, Y)[0], rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rate", [0.05, -0.2])
def test_no_run_crosses_a_bound(rate):
    seen = []

    def decay(p):
        seen.append(p)
        return p[0] * np.exp(-p[1] * T)

    result = solve(decay, [1.0, 2.0], 0.7, 2 * np.exp(-rate * T), 0.02, lower=0)
    assert np.min(seen) > 0 and result.mean[1] == pytest.approx(max(rate, 0), abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_failed_runs_leave_a_linear_answer_exact(seed):
    rng, inversion = np.random.default_rng(seed), Inversion.start(np.zeros(4), np.eye(4), Y, 0.1, "fast")
    while not inversion.finished:
        outputs = inversion.propose() @ G.T
        outputs[1:][rng.random(len(outputs) - 1) < 0.2] = np.nan
        inversion = inversion.update(outputs)
    assert inversion.converged
    np.testing.assert_allclose(inversion.result.mean, np.linalg.lstsq(G, Y)[0], rtol=1e-8)


def test_it_pauses_when_nothing_survives():
    with pytest.raises(Paused), pytest.warns(UkiyoWarning):
        solve(lambda p: G @ p if np.abs(p).max() < 0.1 and not p.any() else np.nan, np.zeros(4), 1.0, Y, 0.1)


def test_a_campaign_with_a_scout_resumes_from_every_checkpoint_bit_for_bit(tmp_path):
    rig = Rig(tmp_path, 'a=$(awk -v a=$a "BEGIN { printf \\"%.17g\\", sin(5 * a) + a }")', iterations=7)
    rig.edit("mean = 0.5\nstd = 0.5", "mean = 10\nstd = 1")
    rig.edit("tolerance = 0", 'tolerance = 0\nmethod = "fast"')
    whole, starts = rig.run(), rig.ledger("start")
    assert sum(run.startswith("7.") for run in starts) > 5  # the scout's runs too
    for iteration in range(7, 0, -1):
        (rig.directory / f"checkpoints/00{iteration}.h5").unlink()
        assert Campaign(rig.directory).result().covariance.tobytes() == whole.covariance.tobytes()
    shutil.rmtree(rig.directory / "checkpoints")
    assert rig.run().mean.tobytes() == whole.mean.tobytes() and rig.ledger("start") == starts
