"""Do the residuals agree with the noise as it was stated? A result's warnings and a report's verdict both ask here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtr, chdtrc, ndtri

from ..arrays import Array
from ..text import listed
from .drift import drift

CURE = 'write noise = "estimate" and run `ukiyo refit`, or in Python give noise_std="estimate"'
FEWEST_FOR_A_PATTERN = 10  # data of a series

_CHANCE = 1e-4  # how often sound data may fail one test
_PATTERN_CHANCE = 1e-3  # the same for a pattern, which does more harm than it shows
_NOTABLE = 1.1  # times the stated noise: with very many data, less than this is significant but harmless
_GROSS, _GROSS_CHANCE = 1.5, 0.01  # from this size on, less evidence is enough, as there is with few data
_NOTABLE_ALONE = 1.3  # the same for one series among others, and for a pattern
_QUIET = (0.01, 0.7)  # residuals of this size show an overstated noise; smaller ones show data that have none
_DRAGGED = 0.5  # of the worst outlier's distance: a nearer datum may only have had the fit pulled away from it
_LEAST_LEFT = 0.01  # of a datum's variance: if the fit takes more, that datum cannot be tested


@dataclass(frozen=True)
class Series:
    name: str
    rows: NDArray[np.intp]  # its places among all the data, in the order of its times
    times: Array | None


class Misfit:
    def __init__(self, residual: Array, slopes: Array, series: Sequence[Series]) -> None:
        """The (Ny,) residual is whitened, and its (N, Ny) slopes are for each std of the posterior."""
        self._residual, self._slopes, self.series = residual, slopes, series
        self._left = np.clip(1 - np.einsum("nm,nm->m", slopes, slopes), 0, 1)  # of each datum's degree of freedom
        self._squares = np.array([residual[each.rows] @ residual[each.rows] for each in series])
        self._freedom = np.array([self._left[each.rows].sum() for each in series])
        self.chi_square, self.freedom = float(self._squares.sum()), round(self._freedom.sum())

    @property
    def ratio(self) -> float:
        """The size of the residuals, over that of the stated noise."""
        return float(np.sqrt(self.chi_square / max(1, self.freedom)))

    @property
    def is_poor(self) -> bool:
        chance = _CHANCE if self.ratio < _GROSS else _GROSS_CHANCE
        return self.ratio > _NOTABLE and bool(chdtrc(max(1, self.freedom), self.chi_square) < chance)

    @property
    def is_telling(self) -> bool:
        """False if the residuals are large, but so few that this may be chance."""
        return self.ratio < _GROSS or self.is_poor

    def objections(self) -> Iterator[str]:
        """Each is a warning."""
        yield from filter(None, [self.level(), self.outliers(), self.pattern()])

    def level(self) -> str | None:
        freedom = np.maximum(self._freedom, _LEAST_LEFT)
        ratios, is_sure = np.sqrt(self._squares / freedom), chdtrc(np.maximum(freedom, 1), self._squares) < _CHANCE
        is_loud = is_sure & (ratios > _NOTABLE_ALONE) & (ratios > _DRAGGED * ratios.max(where=is_sure, initial=0))
        loud = [f"{self.series[k].name!r} ({ratios[k]:.3g} times)" for k in np.argsort(-ratios) if is_loud[k]]
        size = f"the residuals are {self.ratio:.3g} times the stated noise"
        stands_out = ratios.max(where=is_loud, initial=0) > _NOTABLE_ALONE * self.ratio
        if self.is_poor or (stands_out and not self.outliers()):
            where = f", most of all in {listed(loud)}" if loud and len(self.series) > 1 else ""
            return (
                f"the fit is poor: {size}{where}. If this is a false minimum, start elsewhere. "
                f"If not, the noise is understated or the model is off, and the error bars are too narrow: {CURE}"
            )
        if self.is_overstated and self.ratio > _QUIET[0] and not any(self._patterns.values()):
            return f"the noise is overstated: {size}, so the error bars are too wide. To mend them, {CURE}"
        return None

    @property
    def is_overstated(self) -> bool:
        return self.ratio < _QUIET[1] and self.freedom > 0 and bool(chdtr(self.freedom, self.chi_square) < _CHANCE)

    def outliers(self) -> str | None:
        """They must stand out from their own series, or if that is short from all, whatever the noise's true level."""
        if not self.series:
            return None
        scores = np.abs(self._residual) / np.sqrt(np.maximum(self._left, _LEAST_LEFT))
        rows = np.concatenate([each.rows for each in self.series])
        limit, usual, found = -ndtri(_CHANCE / (2 * len(rows))), np.median(scores[rows]), []
        for each in self.series:
            own = scores[each.rows]
            level = max(1, (np.median(own) if len(own) >= FEWEST_FOR_A_PATTERN else usual) / ndtri(0.75))
            found += [(own[k], each, k) for k in np.flatnonzero(own > limit * level).tolist()]
        if not found:
            return None
        found.sort(key=lambda outlier: -outlier[0])
        named = [f"{_place(each, k)} by {score:.0f} stds" for score, each, k in found if score > _DRAGGED * found[0][0]]
        cure = f"Mend or remove them; or, to give them no weight, {CURE}"
        return f"data lie far from the fit: {listed(named)}. {cure}"

    def pattern(self) -> str | None:
        """Only one that makes the error bars too narrow."""
        factors = {name: factor for name, factor in self._patterns.items() if factor > _NOTABLE_ALONE}
        if not factors:
            return None
        return (
            f"the residuals follow a pattern: in {listed(map(repr, factors))}, the model misses something "
            f"or the noise is correlated. The error bars may be {max(factors.values()):.2g} times too narrow: {CURE}"
        )

    @cached_property
    def _patterns(self) -> dict[str, float]:
        tested = [each for each in self.series if len(each.rows) >= FEWEST_FOR_A_PATTERN]
        chance = _PATTERN_CHANCE / max(1, len(tested))
        return {each.name: drift(self._residual[each.rows], self._slopes[:, each.rows], chance) for each in tested}


def _place(series: Series, index: int) -> str:
    if series.times is not None:
        return f"{series.name!r} at {series.times[index]:g}"
    return f"{series.name!r} value {index + 1}" if len(series.rows) > 1 else repr(series.name)
