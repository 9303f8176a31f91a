"""The numbers behind the verdict."""

import numpy as np

from ...arrays import Array
from ...inversion.misfit import Misfit, Series
from ...inversion.solver_model import SolverModel
from ...store.directory import Store
from ...store.fit import Fit, recorded_runs
from ...store.questions import read_question
from ..gaussian import Gaussian

_LOOK_BACK = 50  # checkpoints that are searched for runs
_SPARE_RUNS = 10  # beyond two for each direction; with so many, the search ends
_MARGIN = 3.0  # stds beyond the distance of a typical draw, within which a run lies across the posterior
_APART = 0.5  # stds: runs that are closer count as one, and runs that spread less have not explored a direction


def data_shares(fit: Fit) -> tuple[Array, Array]:
    """Along N independent directions of the posterior, the (N,) share of its precision that the data supply.

    Also the (N, N) share of each parameter's variance (row) that lies along each direction (column).
    """
    response = fit.factor.T @ fit.jacobian
    shares, directions = np.linalg.eigh(response @ response.T)
    variance = (fit.factor @ directions) ** 2
    return np.clip(shares, 0, 1), variance / variance.sum(axis=1, keepdims=True)


def sensor_shares(fit: Fit) -> Array:
    """(N, sensors): how much of each estimate's variance is each sensor's noise. Zeros where the data hardly count."""
    gain = fit.factor @ (fit.factor.T @ fit.jacobian)
    parts = np.column_stack([(gain[:, sensor.rows] ** 2).sum(axis=1) for sensor in fit.sensors])
    total = parts.sum(axis=1, keepdims=True)
    counts = total > 0.01 * (fit.factor**2).sum(axis=1, keepdims=True)
    return np.asarray(np.divide(parts, total, out=np.zeros_like(parts), where=counts))


def misfit(fit: Fit) -> Misfit:
    """Of the sensors whose noise is stated."""
    series, state = [], fit.state
    for sensor in (sensor for sensor in fit.sensors if sensor.noise is None):
        order = np.arange(len(sensor.values)) if sensor.time is None else np.argsort(sensor.time, kind="stable")
        times = None if sensor.time is None else sensor.time[order]
        series.append(Series(sensor.name, sensor.rows.start + order, times))
    residual = state["residual"] + (state["mean"] - state["centre"]) @ state["jacobian"]
    return Misfit(residual[: len(fit.residual)], fit.factor.T @ fit.jacobian, series)


def nonlinearity(store: Store, fit: Fit) -> tuple[float, int] | None:
    """The most that a linear model misses, as a fraction of the typical change in the predictions; and the run count.

    None unless the runs reach out in every direction, and are enough to contradict a linear model.
    """
    points, outputs = _runs_nearby(store, fit)
    if not len(points) or np.linalg.svd(points - points.mean(axis=0), compute_uv=False).min() < _APART:
        return None
    missed = SolverModel.of(points, outputs).nonlinearity()
    return None if missed is None else (missed, len(points))


def _runs_nearby(store: Store, fit: Fit) -> tuple[Array, Array]:
    """Distinct points within the posterior at which every case was run: (J, N) in its stds, and (J, Ny) in noise stds.

    The checkpoints of earlier questions have other parameters and data, so they are not searched.
    """
    size, noise = len(fit.mean), np.concatenate([sensor.std for sensor in fit.sensors])
    gaussian, points, outputs = Gaussian.of(fit), np.empty((0, size)), []
    for iteration in range(fit.iteration, max(read_question(store).after, fit.iteration - _LOOK_BACK), -1):
        if len(points) > 2 * size + _SPARE_RUNS:
            break
        values, observations = recorded_runs(store, iteration)
        if not len(values):
            continue
        for point, output in zip(gaussian.steps(values), observations, strict=True):
            near = np.linalg.norm(point) <= np.sqrt(size) + _MARGIN and np.isfinite(output).all()
            if near and np.all(np.linalg.norm(points - point, axis=1) > _APART):
                points = np.vstack([points, point])
                outputs.append(output / noise)
    return points, np.array(outputs)
