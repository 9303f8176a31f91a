"""UKI's posterior on both pistons, against random-walk Metropolis on the same solver and data."""

import argparse
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
from families import GRIDS, Case, families
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from measure import finish, report
from pictures import COLOURS, save

from ukiyo import calibrate
from ukiyo.arrays import Array

NAMES = ("cs", "ks", "p0")


@dataclass(frozen=True)
class Comparison:
    mean: Array  # (N,) UKI's
    covariance: Array  # (N, N)
    chain: Array  # (samples, N)

    @property
    def mean_error(self) -> float:
        return float(np.max(np.abs(self.mean - self.chain.mean(axis=0)) / self.chain.std(axis=0)))

    @property
    def std_error(self) -> float:
        return float(np.max(np.abs(np.sqrt(np.diag(self.covariance)) / self.chain.std(axis=0) - 1)))


def metropolis(case: Case, start: Array, shape: Array, samples: int, burn_in: int) -> Array:
    """(samples, N) under a flat prior. The steps' covariance, `shape`, sets how fast it mixes but not where to."""
    rng, size, count = np.random.default_rng(0), len(start), burn_in + samples
    steps = rng.multivariate_normal(np.zeros(size), 2.38**2 / size * shape, count)
    chain, point, misfit = np.empty((count, size)), start, case.misfit(start)
    for row, step, allowance in zip(chain, steps, rng.exponential(size=count), strict=True):
        if (trial := case.misfit(point + step)) < misfit + allowance:  # never true of a failed run's NaN
            point, misfit = point + step, trial
        row[:] = point
    return chain[burn_in:]


def compare(example: str, grid: str, samples: int, burn_in: int) -> Comparison:
    """On the data of the example of that name. The chain starts where UKI does."""
    measured = Path(__file__).parents[1] / "templates" / example / "measured.csv"
    case = replace(families(grid)[example](0), data=np.loadtxt(measured, delimiter=",", skiprows=1)[:, 1])
    uki = calibrate(case.forward, case.mean, case.covariance, case.data, case.noise_std, "uki", tolerance=0)
    return Comparison(uki.mean, uki.covariance, metropolis(case, case.mean, uki.covariance, samples, burn_in))


def draw(axes: Axes, comparison: Comparison, pair: list[int]) -> None:
    x, y = comparison.chain[:, pair].T
    axes.hist2d(x, y, bins=90, cmin=1, vmin=-30, cmap="Blues")
    angle = np.linspace(0, 2 * np.pi, 200)
    ring = np.linalg.cholesky(comparison.covariance[np.ix_(pair, pair)]) @ [np.cos(angle), np.sin(angle)]
    for radius in (1, 2, 3):
        axes.plot(*(comparison.mean[pair, None] + radius * ring), color=COLOURS[0], lw=0.8)
    axes.set(xlabel=NAMES[pair[0]], ylabel=NAMES[pair[1]], title=f"{len(comparison.mean)} parameters")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", choices=GRIDS, default="coarse", help="the piston's")
    parser.add_argument("--figure", action="store_true", help="draw docs/images/mcmc.png")
    options = parser.parse_args()
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    figure.suptitle("MCMC samples (blue) under UKI's contours at 1, 2 and 3 stds")
    panels = iter(figure.subplots(2, 2).flat)
    for example in ("piston", "piston-3"):
        found = compare(example, options.grid, samples=50_000, burn_in=10_000)
        stds = np.sqrt(np.diag(found.covariance))
        for name, mean, std, draws in zip(NAMES, found.mean, stds, found.chain.T, strict=False):
            print(f"{example} {name}: UKI {mean:.4f} ± {std:.4f}, MCMC {draws.mean():.4f} ± {draws.std():.4f}")
        print(f"{example}: {np.diff(found.chain[:, 0]).astype(bool).mean():.0%} of the steps accepted")
        report(f"{example}: worst difference of the means, in stds", found.mean_error, at_most=0.15)
        report(f"{example}: worst relative difference of the stds", found.std_error, at_most=0.1)
        for pair in combinations(range(len(stds)), 2):
            draw(next(panels), found, list(pair))
    if options.figure:
        save(figure, "mcmc")


if __name__ == "__main__":
    main()
    finish()
