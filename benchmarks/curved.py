"""Problems of 2 to 6 parameters whose posteriors are far from Gaussian. Each model takes a batch of points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ukiyo.arrays import Array

SPREAD = 0.5  # of each true value: the std of the prior, which is kept
OFF = 0.15  # of each true value: the most that the prior's mean is off


@dataclass(frozen=True)
class Curved:
    model: Callable[..., Array]  # of the coordinate and the parameters
    x: Array
    truth: tuple[float, ...]
    noise: float

    def forward(self, points: Array) -> Array:
        """(..., N) -> (..., Ny)."""
        with np.errstate(all="ignore"):
            return self.model(self.x, *np.moveaxis(points, -1, 0)[..., None])

    def inputs(self, seed: int) -> tuple[Array, Array, Array]:
        """The prior's mean and stds, and the data."""
        rng, truth = np.random.default_rng(seed), np.array(self.truth, dtype=float)
        mean = truth * (1 + OFF * rng.uniform(-1, 1, len(truth)))
        return mean, SPREAD * np.abs(truth), self.forward(truth) + self.noise * rng.standard_normal(len(self.x))


def _resonance(x: Array, mass: Array, damping: Array, stiffness: Array) -> Array:
    return np.asarray(1 / np.hypot(stiffness - mass * x**2, damping * x))


def _two_decays(x: Array, a: Array, slow: Array, b: Array, fast: Array) -> Array:
    return np.asarray(a * np.exp(-slow * x) + b * np.exp(-fast * x))


def _hardening(x: Array, first: Array, saturation: Array, rate: Array, modulus: Array) -> Array:
    return np.asarray(first + saturation * (1 - np.exp(-rate * x)) + modulus * x)


def _peak(x: Array, height: Array, place: Array, width: Array, base: Array, decay: Array) -> Array:
    return np.asarray(height / (1 + ((x - place) / width) ** 2) + base * np.exp(-decay * x))


def _springs(x: Array, *stiffness: Array) -> Array:
    """Six springs in a row, seen only at every second joint, and through a weak coupling."""
    pairs = [1 / stiffness[k] + 1 / stiffness[k + 1] for k in (0, 2, 4)]
    return np.asarray(pairs[0] + pairs[1] * x + pairs[2] * x**2 + 0.02 * x**3 * sum(stiffness[::2]))


def _ringing(x: Array, a: Array, damping: Array, frequency: Array, phase: Array, creep: Array, rate: Array) -> Array:
    return np.asarray(a * np.exp(-damping * x) * np.cos(frequency * x + phase) + creep * (1 - np.exp(-rate * x)))


def _banana(x: Array, a: Array, b: Array) -> Array:
    return np.where(x == 0, a, 10 * (b - a**2))


def _hill(x: Array, top: Array, half: Array, power: Array, base: Array) -> Array:
    return np.asarray(top * x**power / (np.abs(half) ** power + x**power) + base)


def _zener(x: Array, relaxed: Array, added: Array, time: Array, slope: Array) -> Array:
    return np.asarray(relaxed + added * (x * time) ** 2 / (1 + (x * time) ** 2) + slope * x)


def _two_peaks(x: Array, a: Array, first: Array, b: Array, second: Array, width: Array) -> Array:
    return np.asarray(a * np.exp(-(((x - first) / width) ** 2)) + b * np.exp(-(((x - second) / width) ** 2)))


def _prony(x: Array, base: Array, a: Array, slow: Array, b: Array, fast: Array, creep: Array) -> Array:
    return np.asarray(base + a * np.exp(-slow * x) + b * np.exp(-fast * x) + creep * x)


PROBLEMS = {
    "saturation": Curved(lambda x, top, half: top * x / (half + x), np.linspace(0.1, 1, 12), (2, 4), 0.012),
    "product": Curved(lambda x, a, b: a * b * x + 0.01 * a * x**2, np.linspace(0, 1, 20), (1, 2), 0.01),
    "power law": Curved(lambda x, a, n, c: a * x**n + c, np.linspace(1, 3, 15), (2, 0.7, 1), 0.03),
    "resonance": Curved(_resonance, np.linspace(0.1, 0.7, 20), (1, 0.5, 1.5), 0.01),
    "logistic": Curved(lambda x, a, b, c: a / (1 + np.exp(b - c * x)), np.linspace(0, 4, 16), (10, 3, 0.7), 0.1),
    "two decays": Curved(_two_decays, np.linspace(0, 4, 30), (1, 0.6, 1.5, 2.5), 0.008),
    "hardening": Curved(_hardening, np.linspace(0, 0.15, 30), (250, 180, 22, 400), 4.0),
    "peak": Curved(_peak, np.linspace(0, 3, 40), (1, 2, 0.8, 2, 0.7), 0.08),
    "springs": Curved(_springs, np.linspace(-1, 1, 20), (2, 3, 2, 2.5, 3, 2), 0.01),
    "ringing": Curved(_ringing, np.linspace(0, 3, 50), (1, 0.6, 4, 0.8, 1.5, 0.4), 0.05),
}
# Nothing was tuned on these.
HELD_OUT = {
    "arrhenius": Curved(lambda x, a, e: a * np.exp(-e / x), np.linspace(0.9, 1.1, 10), (20, 3), 0.03),
    "ratio": Curved(lambda x, k, m: np.sqrt(k / m) * x + 0.02 * m * x**2, np.linspace(0, 1, 15), (4, 1), 0.01),
    "banana": Curved(_banana, np.array([0.0, 1.0]), (1, 1), 0.3),
    "cooling": Curved(lambda x, a, t, c: a * (1 - np.exp(-x / t)) + c, np.linspace(0, 1, 20), (5, 2, 1), 0.02),
    "ramberg": Curved(lambda x, e, k, n: x / e + (x / np.abs(k)) ** n, np.linspace(0.1, 1, 14), (2, 1.5, 4), 0.01),
    "gompertz": Curved(lambda x, a, b, c: a * np.exp(-b * np.exp(-c * x)), np.linspace(0, 2, 14), (5, 3, 0.8), 0.04),
    "hill": Curved(_hill, np.linspace(0.1, 2, 20), (3, 1.8, 2, 0.5), 0.03),
    "zener": Curved(_zener, np.linspace(0.1, 2, 24), (1, 2, 0.8, 0.3), 0.02),
    "two peaks": Curved(_two_peaks, np.linspace(0, 5, 40), (1, 2, 0.7, 3, 1), 0.04),
    "prony": Curved(_prony, np.linspace(0, 5, 40), (1, 1, 0.5, 1, 4, 0.1), 0.01),
}
