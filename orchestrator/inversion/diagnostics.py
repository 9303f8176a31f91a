"""Signs that a calibration is going wrong, put into words early enough to act on."""

from collections.abc import Sequence

import numpy as np

from .algebra import compress, lower_factor
from .fields import Field
from .problem import Problem
from .state import State


def diagnose(problem: Problem, state: State, misfits: Sequence[float], fields: Sequence[Field] = ()) -> tuple[str, ...]:
    if state.iteration == 0:
        return ()
    bounds, open_ended = problem.bounds, uninformed(problem, state)
    flattened = bounds.slope(state.mean) < 0.1 * bounds.slope(problem.mean)
    confined = np.linalg.norm(state.factor, axis=1) > 0.99 * bounds.widest(state.mean)
    pressed = np.where(open_ended, flattened, confined)
    idle = _idle(problem, state, fields) & ~pressed
    warnings = []
    if names := ", ".join(np.array(problem.names)[idle]):
        warnings.append(
            f"the data do not inform {names}: changing {'them' if idle.sum() > 1 else 'it'} moves no observation. "
            "Check that the solver uses the value, and that its output has enough digits"
        )
    if names := ", ".join(np.array(problem.names)[open_ended & ~pressed & ~idle]):
        warnings.append(
            f"the data do not inform {names}, alone or in some combination, so the spread will keep growing. "
            "Fix a parameter, add data, widen a starting std that is far too small, or set keep_prior = true"
        )
    if names := ", ".join(np.array(problem.names)[pressed]):
        warnings.append(
            f"the data press {names} against a bound, where a Gaussian says little. "
            "Widen the bound, or fix the parameter there"
        )
    if diverging(misfits, len(problem.data)):
        warnings.append(
            f"the misfit is diverging: {misfits[-1]:.3g}, up from {min(misfits):.3g}. "
            "Start nearer the answer or with smaller stds, or add bounds"
        )
    return tuple(warnings)


def _idle(problem: Problem, state: State, fields: Sequence[Field]) -> np.ndarray:
    """(N,) flags: the parameters whose slope is round-off. Under a prior, a field may have some such modes."""
    slopes = state.jacobian[:, : len(problem.data)]
    response = np.sqrt(np.einsum("nm,nm->n", slopes, slopes)) * np.linalg.norm(state.factor, axis=1)
    idle = response <= 1e-10 * min(response.max(), 1.0)
    for field in fields if problem.keep_prior else ():
        modes = np.isin(problem.names, field.parameters)
        idle[modes] = idle[modes].all()
    return np.asarray(idle)


def uninformed(problem: Problem, state: State) -> np.ndarray:
    """(N,) flags: the parameters that take part in a direction along which the outputs hardly move.

    There the data alone leave a std over ten times the starting one, and well over the present one.
    """
    wide = lower_factor(np.vstack([10 * problem.factor.T, np.sqrt(2) * state.factor.T]))
    directions, strengths, _ = np.linalg.svd(wide.T @ compress(state.jacobian))
    flat = wide @ directions[:, strengths < 1]
    share = (flat**2).sum(axis=1) / (wide**2).sum(axis=1)
    return np.asarray(share > 0.05 * share.max())


def diverging(misfits: Sequence[float], data_count: int) -> bool:
    """Far above its best, or rising three times running; by more than the noise could explain."""
    best, last = min(misfits), misfits[-1]
    rising = len(misfits) > 3 and bool(np.all(np.diff(misfits[-4:]) > 0))
    return last > (2 if rising else 10) * best + max(data_count, 10)
