"""A linear problem whose answer is known, and a way to run an inversion to its end."""

import numpy as np
import pytest

from ukiyo import Inversion


class Linear:
    """Three parameters that start correlated, and twelve noisy data."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.matrix, root = rng.normal(size=(12, 3)), rng.normal(size=(3, 3))
        self.mean, self.covariance = np.ones(3), 0.1 * (root @ root.T + np.eye(3))
        self.data = self.matrix @ [0.5, 2, 3] + 0.1 * rng.normal(size=12)
        self.arguments = {"mean": self.mean, "covariance": self.covariance, "data": self.data, "noise_std": 0.1}

    def __call__(self, point):
        return self.matrix @ point

    def start(self, **changes):
        return Inversion.start(**self.arguments | changes)

    def assert_exact(self, result, data_weight, start_weight, noise=None):
        """The Gaussian whose precision is this blend of the data's and the start's."""
        noise = 0.01 * np.eye(12) if noise is None else noise
        gain, start = data_weight * self.matrix.T @ np.linalg.inv(noise), start_weight * np.linalg.inv(self.covariance)
        covariance = np.linalg.inv(gain @ self.matrix + start)
        np.testing.assert_allclose(result.covariance, covariance, rtol=1e-9)
        np.testing.assert_allclose(result.mean, covariance @ (gain @ self.data + start @ self.mean), rtol=1e-9)


@pytest.fixture
def linear():
    return Linear()


@pytest.fixture
def steps():
    """steps(inversion, forward): the inversion after each update, to the end."""

    def run(inversion, forward):
        history = []
        while not inversion.finished:
            inversion = inversion.update([forward(point) for point in inversion.propose()])
            history.append(inversion)
        return history

    return run
