"""The correlation of the noise along time, by restricted likelihood on a grid that zooms in on the likely shapes.

A shape has two coordinates, both logarithms, and both for the typical step between a series' times:
the correlation time in such steps, and the variance that the correlated part gains in a step, over the white part's.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_softmax, logsumexp, softmax

from ...arrays import Array
from ..drift import drift
from ..noise import Chain
from .regression import Solution, products_of

FEWEST = 8  # data of a series: fewer are taken to be independent
_APART = 20.0  # the Bayes factor for which a shorter series gets a shape of its own
_CORRELATED = 3.0  # the Bayes factor for which noise is not taken to be white
_SHORTEST_TIME = 0.5  # steps: a correlation of 0.14 between neighbours. The longest is the whole series
_LARGEST_GAIN = 100.0  # the white part is then negligible. The smallest is what the whole series could show
_SIDE = 6  # points along each side of the first grid
_REACH = 2  # points to each side of the best one, in a finer grid
_MOST_ZOOMS = 4  # each halves the spacing
_RESOLVED = 0.5  # of the spacing: a spread of the likely shapes that the grid can average over
_LEVEL_STEPS = 6  # of the iteration for the levels, which need not be exact here
_DRIFT_CHANCE = 0.01  # that noise of the chosen shape is taken for a smoother error
_SPARE = 1e-3  # data at the level of white noise, so that a series which the fit follows exactly has a level
_FIRST_GRID = np.array(list(product(np.arange(_SIDE) + 0.5, repeat=2)))


@dataclass(frozen=True)
class Track:
    """The data of one series that are not outliers."""

    columns: Array  # (R+1, n) as in the regression
    gaps: Array  # (n,) since the datum before, in typical steps; infinite for the first
    variance: float  # if its noise were white

    @property
    def span(self) -> float:
        return float(max(self.gaps[1:].sum(), len(self.gaps)))


@dataclass(frozen=True)
class Shape:
    steps: float  # the correlation time; 0 for white noise
    white: float  # the share of the variance that is not correlated

    @classmethod
    def at(cls, place: Array) -> "Shape":
        steps, gain = np.exp(place)
        return cls(float(steps), float(1 / (1 - gain / np.expm1(-2 / steps))))

    def chain(self, gaps: Array) -> Chain:
        return Chain.of(np.exp(-gaps / self.steps), self.white)


WHITE = Shape(0.0, 1.0)


@dataclass(frozen=True)
class Estimate:
    shape: Shape
    widening: float  # of the noise, so that the parameters' stds allow for the other likely shapes
    products: Array  # (S, R+1, R+1) of each series of the group, for that shape
    variances: Array  # (S,)


@dataclass(frozen=True)
class _Fits:
    """For H shapes, each with its own best levels."""

    products: Array  # (H, S, R+1, R+1)
    variances: Array  # (H, S)
    solution: Solution
    deviance: Array  # (H,)
    own_deviances: Array  # (H, S) of each series alone, at that solution


def gaps_of(times: Array, step: float) -> Array:
    return np.diff(times, prepend=-np.inf) / step


class Group:
    """Series that share a shape, while the products of all else are `known`."""

    def __init__(self, tracks: list[Track], known: Array) -> None:
        self._known, self._counts = known, np.array([len(track.gaps) for track in tracks])
        self._columns = np.hstack([track.columns for track in tracks])
        self._gaps = np.concatenate([track.gaps for track in tracks])
        self._first_variances = np.array([track.variance for track in tracks])
        self._whitened: dict[Shape, tuple[Array, Array]] = {}
        span = max(track.span for track in tracks)
        self._corners = np.log([[_SHORTEST_TIME, span**-2], [span, _LARGEST_GAIN]])

    def estimate(self) -> Estimate:
        grid, spacing, white = _FIRST_GRID, np.ones(2), self._fitted([WHITE])
        fits, chances = self._weighed(grid)
        log_evidence = logsumexp(chances) - logsumexp(self._log_prior(grid))
        if log_evidence + white.deviance[0] / 2 < np.log(_CORRELATED):
            return Estimate(WHITE, 1.0, white.products[0], white.variances[0])
        for _ in range(_MOST_ZOOMS):
            spread = np.sqrt(softmax(chances) @ (grid - softmax(chances) @ grid) ** 2)
            if not (is_coarse := spread < _RESOLVED * spacing).any():
                break
            spacing = np.where(is_coarse, spacing / 2, spacing)
            grid = _around(grid[chances.argmax()], spacing)
            fits, chances = self._weighed(grid)
        shape = Shape.at(softmax(chances) @ self._places(grid))
        fit = self._fitted([shape])
        widening = max(_widening(fit.solution, fits.solution, softmax(chances)), self._drift(shape, fit))
        return Estimate(shape, widening, fit.products[0], fit.variances[0])

    def apart(self) -> NDArray[np.bool_]:
        """Flags: the series that the shape of the others does not suit."""
        evidence = -self._fitted([*map(Shape.at, self._places(_FIRST_GRID)), WHITE]).own_deviances / 2
        prior = np.append(log_softmax(self._log_prior(_FIRST_GRID)), 0)[:, None]
        together = prior + evidence.sum(axis=1, keepdims=True)
        shared = logsumexp(together) - logsumexp(together - evidence, axis=0)
        alone = logsumexp(prior + evidence, axis=0) - logsumexp(prior)
        return np.asarray(alone - shared > np.log(_APART))

    def _drift(self, shape: Shape, fit: _Fits) -> float:
        """A model's error is smoother than any shape, and so has more in its slowest part than the shape allows."""
        columns = shape.chain(self._gaps).whitened(self._columns) / np.repeat(np.sqrt(fit.variances[0]), self._counts)
        residual = fit.solution.step[0] @ columns
        slopes = np.linalg.cholesky(fit.solution.covariance[0]).T @ columns[:-1]
        ends, chance = np.cumsum(self._counts)[:-1], _DRIFT_CHANCE / len(self._counts)
        parts = zip(np.split(residual, ends), np.split(slopes, ends, axis=1), strict=True)
        return max(drift(own, its_slopes, chance) for own, its_slopes in parts)

    def _places(self, grid: Array) -> Array:
        return np.asarray(self._corners[0] + grid / _SIDE * np.ptp(self._corners, axis=0))

    def _log_prior(self, grid: Array) -> Array:
        """Even in the gain, and about even in the correlation between neighbours."""
        return -self._places(grid)[:, 0]

    def _weighed(self, grid: Array) -> tuple[_Fits, Array]:
        """Also the logarithm of each point's probability, up to a constant."""
        fits = self._fitted([*map(Shape.at, self._places(grid))])
        return fits, self._log_prior(grid) - fits.deviance / 2

    def _fitted(self, shapes: list[Shape]) -> _Fits:
        products, volumes = map(np.array, zip(*map(self._products, shapes), strict=True))
        variances = np.broadcast_to(self._first_variances, volumes.shape)
        solution = Solution.of(self._known, products, variances)
        for _ in range(_LEVEL_STEPS):
            squares = solution.squares + _SPARE * self._first_variances
            variances = squares / (np.maximum(self._counts - solution.leverage, 0) + _SPARE)
            solution = Solution.of(self._known, products, variances)
        deviance = solution.deviance + np.sum(self._counts * np.log(variances) + volumes, axis=1)
        return _Fits(products, variances, solution, deviance, self._counts * np.log(squares) + volumes)

    def _products(self, shape: Shape) -> tuple[Array, Array]:
        """Those of each series, and the logarithm of the determinant of its correlation."""
        if shape == WHITE:
            return products_of(self._columns, self._counts), np.zeros(len(self._counts))
        if shape not in self._whitened:
            chain = shape.chain(self._gaps)
            volumes = 2 * np.add.reduceat(np.log(chain.std), np.cumsum(self._counts) - self._counts)
            self._whitened[shape] = products_of(chain.whitened(self._columns), self._counts), volumes
        return self._whitened[shape]


def _widening(chosen: Solution, others: Solution, weights: Array) -> float:
    """It gives the chosen shape the parameters' stds, on the whole, that the others give on average."""
    shifts = (others.step - chosen.step)[:, :-1]
    errors = others.covariance + shifts[:, :, None] * shifts[:, None, :]
    excess = np.einsum("ij,hij->h", np.linalg.inv(chosen.covariance[0]), errors) - shifts.shape[1]
    ratios = 1 + excess / max(1, chosen.leverage.sum())  # the rest of the precision comes from other data
    return float(max(1, weights @ np.sqrt(np.maximum(ratios, 0))))


def _around(best: Array, spacing: Array) -> Array:
    grid = best + spacing * np.array(list(product(range(-_REACH, _REACH + 1), repeat=2)))
    return np.asarray(grid[np.all((grid >= 0) & (grid <= _SIDE), axis=1)])
