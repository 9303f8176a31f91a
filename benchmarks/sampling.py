"""The intervals of `sample` against a long sampling of the true model, on curved problems; and what it costs itself."""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from curved import HELD_OUT, PROBLEMS, Curved
from measure import finish, report
from threadpoolctl import threadpool_limits

from ukiyo import calibrate
from ukiyo.arrays import Array
from ukiyo.inversion.sampling.walkers import interval_of, shifts

WALKERS, STEPS = 400, 20_000  # of the long sampling; the first half is dropped
GOOD = 0.15  # of an interval's half-width


def long_sampling(problem: Curved, seed: int, start: Array, factor: Array) -> Array:
    """By Goodman and Weare's stretch move, which shares no code with the product."""
    (mean, std, data), rng, kept = problem.inputs(seed), np.random.default_rng(seed), []

    def log_density(points: Array) -> Array:
        residuals = np.hstack([(problem.forward(points) - data) / problem.noise, (points - mean) / std])
        return np.asarray(np.nan_to_num(-np.sum(residuals**2, axis=1) / 2, nan=-np.inf))

    halves = start + 0.1 * rng.standard_normal((2, WALKERS // 2, len(start))) @ factor.T
    logs = np.array([log_density(half) for half in halves])
    for step, own in product(range(STEPS), (0, 1)):
        partners, stretch = rng.permutation(halves[1 - own]), (1 + rng.random(WALKERS // 2)) ** 2 / 2
        trial = partners + stretch[:, None] * (halves[own] - partners)
        found = log_density(trial)
        moves = found + (len(start) - 1) * np.log(stretch) + rng.exponential(size=len(trial)) > logs[own]
        halves[own, moves], logs[own, moves] = trial[moves], found[moves]
        if step >= STEPS // 2 and step % 20 == 0:
            kept.append(halves[own].copy())
    return np.vstack(kept)


def compare(name: str, seed: int) -> tuple[float, float, float, int]:
    """The Gaussian's error; the draws' error and the one that is reported, NaN if there are none; and the runs."""
    problem = (PROBLEMS | HELD_OUT)[name]
    mean, std, data = problem.inputs(seed)
    arguments = problem.forward, mean, np.diag(std**2), data, problem.noise, "fast", 30
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        gaussian, result = (calibrate(*arguments, keep_prior=True, sample=sample) for sample in (False, True))
        right = interval_of(long_sampling(problem, seed, gaussian.mean, np.linalg.cholesky(gaussian.covariance)))
    error = np.nan if result.draws is None else shifts(result.interval, right).max()
    return shifts(gaussian.interval, right).max(), error, result.sampling_error or np.nan, result.runs - gaussian.runs


def own_seconds() -> float:
    """The longest wait between two runs, at 10 parameters and 10,000 data."""
    rng, marks = np.random.default_rng(0), [time.perf_counter()]
    mixing = rng.standard_normal((10, 10_000)) / 3

    def forward(point: Array) -> Array:
        marks.append(time.perf_counter())
        return np.asarray(np.tanh(point @ mixing))

    data = forward(np.full(10, 0.3)) + 3 * rng.standard_normal(10_000)
    with warnings.catch_warnings(action="ignore"):
        calibrate(forward, np.zeros(10), np.eye(10), data, 3.0, "fast", keep_prior=True, sample=True)
    return float(np.diff([*marks, time.perf_counter()]).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the data and the prior's mean")
    parser.add_argument("--held-out", action="store_true", help="take the problems on which nothing was tuned")
    options = parser.parse_args()
    problems = HELD_OUT if options.held_out else PROBLEMS
    print("| problem | parameters | Gaussian's error | draws' error | reported | runs |\n|---|" + "--:|" * 5)
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(compare, problems, [options.seed] * len(problems)))
    for (name, problem), (gaussian, error, reported, runs) in zip(problems.items(), rows, strict=True):
        print(f"| {name} | {len(problem.truth)} | {gaussian:.2f} | {error:.2f} | {reported:.2f} | {runs} |")
    errors = np.array(rows)[:, 1]
    report("problems within 0.15 of a half-width", np.sum(errors <= GOOD), at_least=8)
    report("misses that are not flagged", np.sum(errors > GOOD), at_most=0)
    report("seconds of its own for a batch, at 10 parameters and 10,000 data", own_seconds(), at_most=60)


if __name__ == "__main__":
    main()
    finish()
