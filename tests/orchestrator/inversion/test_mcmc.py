"""The sampler of benchmarks/mcmc.py, and a short form of its check."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def mcmc(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return import_module("mcmc")


def test_the_chain_finds_the_linear_posterior_with_steps_of_the_wrong_shape(mcmc, linear):
    case = mcmc.Case(linear, linear.mean, linear.covariance, linear.data, np.full(12, 0.1), truth=None)
    chain = mcmc.metropolis(case, linear.mean, 1e-3 * np.eye(3), samples=30_000, burn_in=2_000)
    mean, covariance = np.linalg.lstsq(linear.matrix, linear.data)[0], np.linalg.inv(linear.matrix.T @ linear.matrix)
    found = mcmc.Comparison(mean, 0.01 * covariance, chain)
    assert found.mean_error < 0.1
    assert found.std_error < 0.05


def test_uki_agrees_with_a_short_chain_on_the_piston(mcmc):
    found = mcmc.compare("piston", "coarse", samples=6_000, burn_in=2_000)
    assert found.mean_error < 0.15
    assert found.std_error < 0.1
