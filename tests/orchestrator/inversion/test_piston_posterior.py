from importlib.resources import files

import numpy as np
import pytest

from ukiyo import calibrate
from ukiyo.solvers.piston import Deck, simulate

pytestmark = pytest.mark.filterwarnings("error::ukiyo.UkiyoWarning")


def displacement(point, p0=2.0):
    return simulate(Deck(**{"p0": p0} | dict(zip(("cs", "ks", "p0"), point, strict=False)))).u[1:]


def fit(forward, size, data):
    return calibrate(forward, np.ones(size), 0.01 * np.eye(size), data, 2e-3, tolerance=0)


@pytest.mark.parametrize(
    ("mean", "std"),
    [([0.52935, 1.90588], [0.02183, 0.08247]), ([0.50963, 1.94174, 1.99499], [0.10979, 0.21248, 0.02735])],
)
def test_the_solver_gives_the_posterior_of_the_exact_model(mean, std):
    with (files("ukiyo.templates") / "piston" / "measured.csv").open() as file:
        result = fit(displacement, len(mean), np.loadtxt(file, delimiter=",", skiprows=1)[:, 1])
    np.testing.assert_allclose((result.mean - mean) / std, 0, atol=0.2)
    np.testing.assert_allclose(result.std, std, rtol=0.03)


@pytest.mark.parametrize(
    ("at", "triangle"),
    [
        ([0.499, 1.97], [0.00156, -0.00593, 0.0232]),
        ([0.32667, 2.30011, 1.95585], [0.011164, -0.021376, 0.002720, 0.042681, -0.005000, 0.000691]),
    ],
)
def test_the_covariances_of_cao_and_huang_are_reproduced(at, triangle):
    result = fit(lambda point: displacement(point, p0=1.0), len(at), displacement(at, p0=1.0))
    np.testing.assert_allclose(result.covariance[np.triu_indices(len(at))], triangle, rtol=0.03)
