"""Karhunen-Loeve modes at the user's points: (P, K), each times the root of its eigenvalue.

A coefficient must mean the same on every machine, and whatever the number of modes that follow it.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from ..arrays import Array

Correlation = Callable[[Array], Array]  # of the distance, in correlation lengths

_MOST_POINTS = 1500  # of an eigenproblem; the modes are extended from these to any others
_BLOCK = 1000  # points that are worked on at a time, which bounds the memory
_RESOLVED = 1e-11  # of the largest eigenvalue: below it lies round-off
_APART = 1e-6  # the relative gap that keeps the round-off in a mode near 1e-10 of the first


def cosine_modes(points: Array, count: int, tau: float, decay: float) -> Array:
    """Of (tau^2 - Laplacian)^-decay, less the constant, for (P, d) points in the unit box. Smoothest first."""
    dimensions = points.shape[1]
    highest = math.ceil(math.sqrt(dimensions) * (count + 1) ** (1 / dimensions))
    candidates = itertools.product(range(highest + 1), repeat=dimensions)
    waves = np.array(sorted(candidates, key=lambda wave: (sum(n * n for n in wave), wave[::-1]))[1 : count + 1])
    blocks = np.array_split(points, math.ceil(len(points) / _BLOCK))
    shapes = [
        (np.where(waves > 0, np.sqrt(2), 1) * np.cos(np.pi * waves * each[:, None, :])).prod(axis=2) for each in blocks
    ]
    return np.asarray(np.vstack(shapes) * (np.pi**2 * (waves**2).sum(axis=1) + tau**2) ** (-decay / 2))


def squared_exponential(distance: Array) -> Array:
    return np.exp(-(distance**2) / 2)


def matern(distance: Array, smoothness: float) -> Array:
    r = np.clip(np.sqrt(2 * smoothness) * distance, 0, 700)
    if polynomial := {0.5: [1.0], 1.5: [1.0, 1.0], 2.5: [1 / 3, 1.0, 1.0]}.get(smoothness):  # far quicker than kv
        return np.asarray(np.polyval(polynomial, r) * np.exp(-r))
    with np.errstate(all="ignore"):
        values = 2 ** (1 - smoothness) / gamma(smoothness) * r**smoothness * kv(smoothness, r)
    return np.where(np.isfinite(values), values, 1.0)


def covariance_modes(points: Array, count: int, correlation: Correlation) -> Array:
    """For (P, d) points in correlation lengths. Fewer than `count`, if the points cannot tell more apart."""
    sample = points[np.sort(np.argsort(_fixed_noise(1, len(points))[0], kind="stable")[:_MOST_POINTS])]
    values, vectors = np.linalg.eigh(correlation(cdist(sample, sample)))
    kept = np.flatnonzero(values > _RESOLVED * values[-1])[::-1]
    values, vectors = values[kept], vectors[:, kept]
    turn = _canonical_turn(values, vectors, min(count, len(kept)))
    if len(sample) == len(points):
        return np.asarray((vectors * np.sqrt(values)) @ turn)
    weights = (vectors / np.sqrt(values)) @ turn  # Nystrom's extension
    blocks = np.array_split(points, len(points) // _BLOCK)
    return np.vstack([correlation(cdist(block, sample)) @ weights for block in blocks])


def _canonical_turn(values: Array, vectors: Array, count: int) -> Array:
    """The rotation that undoes LAPACK's free choices: each sign, and the basis wherever eigenvalues all but coincide.

    The space that such a group spans is well defined. Its basis becomes that of fixed vectors, projected into it.
    """
    probes, turn = _fixed_noise(count, len(vectors)), np.zeros((len(values), count))
    apart = -np.diff(values) > _APART * np.sqrt(values[0] * values[:-1])
    for start, end in itertools.pairwise([0, *(np.flatnonzero(apart) + 1), len(values)]):
        if start < count:
            q, r = np.linalg.qr((probes[start:end] @ vectors[:, start:end]).T)
            turn[start:end, start:end] = q * np.sign(np.diag(r))
    return turn


def _fixed_noise(rows: int, columns: int) -> Array:
    """Numbers that share no symmetry with a mesh. NumPy never changes the stream of RandomState."""
    return np.random.RandomState(0).random_sample((rows, columns))
