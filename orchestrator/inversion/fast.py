"""UKI's posterior in far fewer runs. An iteration is one round of runs, in one of three phases.

descend   N+1 runs: a damped Gauss-Newton step, shortened if the misfit grows.
settle    UKI's own 2N+1 sigma points, then straight to the Gaussian that UKI would approach by halves.
explore   plain UKI from the start, if the fit is poor and the model far from linear: there may be a better mode.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from . import state as base
from . import uki
from .algebra import in_stds
from .local_model import LocalModel, divergence, jitter

P = dict(first=0.5, lean=0.5, damp=0.1, switch=1.0, rho=0.1, wide=7.0, bend=1.0)


@dataclass(frozen=True, kw_only=True)
class State(uki.State):
    phase: str = "descend"
    origin: Array  # (N+1, N): the starting mean, then its factor
    points: Array  # (K, N): every run that has succeeded
    residuals: Array  # (K, M)
    damping: float = 0.0  # the weight of the starting Gaussian's precision in a step
    moved: float = np.inf  # the last settling round's divergence from the one before
    averaged: int = 0  # settling rounds that have failed to move less than the one before
    explored: int = 0  # rounds of exploring
    other: Array  # (N+2, N): while exploring, the mean, centre and factor of UKI's own path


def start(mean: Array, factor: Array, settings: base.Settings) -> State:
    state = State(
        **vars(uki.start(mean, factor, settings)),
        origin=np.vstack([mean, factor]),
        points=np.empty((0, len(mean))),
        residuals=np.empty((0, 0)),
        other=np.vstack([mean, mean, factor]),
        damping=P["damp"],
    )
    return _aimed(state, "descend")


def propose(state: State) -> Array:
    return uki.propose(_swapped(state))


def update(state: State, residuals: Array) -> State:
    ran = ~np.isnan(residuals[:, 0])
    state = replace(
        state,
        points=np.vstack([state.points, propose(state)[ran]]),
        residuals=np.vstack([state.residuals.reshape(-1, residuals.shape[1]), residuals[ran]]),
    )
    stencil, rows = uki.gather(_swapped(state), residuals)
    state = _swapped(stencil)
    if rows is None:
        return state
    state = replace(state, iteration=state.iteration + 1, change=np.inf)
    if state.phase == "explore":
        return _explore(state, uki.analyse(stencil, rows))
    model = _local_model(state, rows)
    if state.iteration > 1 and _misfit(model.residual) > _misfit(state.residual) + _slack(state):
        return _retreat(state, model)
    return _descend(state, model) if state.phase == "descend" else _settle(state, model)


def _descend(state: State, model: LocalModel) -> State:
    size, miss = len(state.mean), _miss(state, model)
    damping = state.damping / (1 if state.iteration == 1 else 30 if miss < 0.3 else 3)
    mean, factor = model.fixed_point(_ridge(state, damping))
    step = _length(factor, mean - state.mean)
    last = _length(factor, state.mean - state.centre) or step
    left = _length(factor, model.fixed_point(_ridge(state, 0))[0] - mean) + step * min(1, miss * max(step / last, 0.3))
    arrived = state.iteration > 1 and left < P["switch"] * np.sqrt(size)
    state = _stepped(state, model, mean, factor, damping=damping, moved=np.inf, averaged=0)
    return _aimed(state, "settle" if arrived else "descend")


def _settle(state: State, model: LocalModel) -> State:
    size, damping = len(state.mean), state.damping / 30
    mean, factor = model.fixed_point(_ridge(state, damping))
    moved = divergence(*model.fixed_point(_ridge(state, 0)), state.mean, state.factor)
    if _length(factor, mean - state.mean) > 5 * np.sqrt(size):
        return _aimed(_stepped(state, model, mean, factor, damping=damping, moved=np.inf, averaged=0), "descend")

    averaged = state.averaged + (state.averaged > 0 or moved > 0.5 * state.moved)
    weight = max(1 / (1 + averaged), 0.25)
    mean, factor = state.mean + weight * (mean - state.mean), state.factor + weight * (factor - state.factor)
    bend = np.linalg.norm(model.bends) / np.sqrt(size)
    shrink = moved / state.moved if np.isfinite(state.moved) else P["bend"] * bend**2
    change = moved * (weight if averaged else float(np.clip(shrink, P["rho"], 0.5)))
    state = _stepped(state, model, mean, factor, damping=damping, moved=moved, averaged=averaged, change=change)
    if (change < 0.1 or averaged) and not state.explored and _may_have_a_better_mode(state):
        return _aimed(replace(state, change=np.inf), "explore")
    return _aimed(state, "settle")


def _retreat(state: State, failed: LocalModel) -> State:
    """The step went too far: damp it until it is as short as a parabola along it suggests."""
    step, before = state.mean - state.centre, _misfit(state.residual)
    fall = max(-state.residual @ (step @ state.jacobian), 1e-300)
    fraction = float(np.clip(fall / (2 * (_misfit(failed.residual) - before + fall)), 0.2, 0.5))
    slopes = state.factor.T @ state.jacobian
    model = LocalModel(state.centre, state.factor, state.residual, slopes, np.zeros_like(slopes))
    longest, damping = fraction * _length(state.origin[1:], step), max(state.damping, 1e-6)
    for _ in range(100):
        mean = model.fixed_point(_ridge(state, damping := 2 * damping))[0]
        if not _length(state.origin[1:], mean - state.centre) > longest:
            break
    return _aimed(replace(state, mean=mean, damping=damping), state.phase)


def _explore(state: State, scout: uki.State) -> State:
    gain = _misfit(state.residual) - _misfit(scout.residual)
    state = replace(state, explored=state.explored + 1, other=np.vstack([scout.mean, scout.centre, scout.factor]))
    if gain > 0:
        state = replace(state, **{name: getattr(scout, name) for name in _ESTIMATE}, moved=np.inf, averaged=0)
    same = gain <= 0 and _length(state.factor, scout.mean - state.mean) < 3 * np.sqrt(len(state.mean))
    over = same or scout.change < 0.1 or not _is_poor(state) or (gain < 0 and state.explored > 7)
    return _aimed(state, "settle" if over else "explore")


_ESTIMATE = ("mean", "factor", "centre", "residual", "jacobian")


def _may_have_a_better_mode(state: State) -> bool:
    """A poor fit alone may be the model's own error. Another mode also needs runs that no plane explains."""
    linear = (state.points - state.centre) @ state.jacobian
    response = state.residuals - state.residual
    missed = np.linalg.norm(response - linear, axis=1)
    return _is_poor(state) and bool(np.any(missed > 3 + 0.5 * np.linalg.norm(response, axis=1)))


def _is_poor(state: State) -> bool:
    count = len(state.residual)
    return 2 * _misfit(state.residual) > count + 4 * np.sqrt(2 * count)


def _aimed(state: State, phase: str) -> State:
    """Ready for the next round. One-sided stencils change sides, so that their errors do not add up."""
    size = len(state.mean)
    wanted, reach = np.arange(2 * size + 1), 1.0
    # Jitter moves the mean by about its std times the residual's length, over the stencil's radius.
    widest = min(P["wide"] * _roughness(state) / (np.sqrt(2) * uki.radius_of(state)), 4.0)
    if phase == "descend":
        wanted = np.concatenate([[0], 1 + np.arange(size) + size * (state.iteration % 2)])
        reach = max(P["lean"] if state.iteration else P["first"], widest)
    elif phase == "settle":
        reach = max(1.0, widest)
    return replace(state, phase=phase, wanted=wanted, reach=np.full(size, reach), held=np.empty((0, 0)), shortened=0)


def _swapped(state: State) -> State:
    """While exploring, the stencil is around UKI's own mean, and the best estimate is set aside. Its own inverse."""
    if state.phase != "explore":
        return state
    aside = np.vstack([state.mean, state.centre, state.factor])
    return replace(state, mean=state.other[0], centre=state.other[1], factor=state.other[2:], other=aside)


def _local_model(state: State, rows: Array) -> LocalModel:
    radius, reach = uki.radius_of(state), state.reach[:, None]
    plus, minus = np.split(rows[1:], 2)
    slopes, bends = (plus - minus) / (2 * np.sqrt(2) * radius * reach), (plus + minus) / (2 * radius * reach**2)
    return LocalModel(state.mean, state.factor, rows[0].copy(), slopes, bends)


def _stepped(state: State, model: LocalModel, mean: Array, factor: Array, **changes: Any) -> State:
    linearised = {"centre": model.centre, "residual": model.residual, "jacobian": model.jacobian}
    return replace(state, mean=mean, factor=factor, **linearised, **changes)


def _miss(state: State, model: LocalModel) -> float:
    """How far the last step's outputs fell from their prediction, as a fraction of the predicted change."""
    if state.iteration == 1:
        return 1.0
    predicted = (state.mean - state.centre) @ state.jacobian
    return float(np.linalg.norm(model.residual - state.residual - predicted) / (np.linalg.norm(predicted) + 1e-300))


def _slack(state: State) -> float:
    """UKI's mean is not the misfit's minimum, and jitter moves the misfit too."""
    return 2.0 + len(state.mean) + 4 * _roughness(state)


def _roughness(state: State) -> float:
    """The std that jitter gives the misfit."""
    return jitter(state.residuals, len(state.mean)) * float(np.linalg.norm(state.residual))


def _ridge(state: State, damping: float) -> Array:
    return float(np.sqrt(damping)) * in_stds(state.origin[1:], np.eye(len(state.mean)))


def _length(factor: Array, offset: Array) -> float:
    return float(np.linalg.norm(in_stds(factor, offset)))


def _misfit(residual: Array) -> float:
    return 0.5 * float(residual @ residual)
