"""A Kalman method's Gaussian after a change of the noise.

Left alone, it would forget the old noise only by half in each iteration. So it is moved and stretched at once, as the
linearised posterior is.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..arrays import Array
from .algebra import compress, in_stds, lower_factor
from .state import Reweighing, State, change_in_stds

Own = TypeVar("Own", bound=State)
_LONGEST_MEMORY = 40  # iterations: the start has less weight after more, but must keep some


def retargeted(before: Own, after: Own, change: Reweighing) -> tuple[Own, Array]:
    """Also the (N, N) rotation that takes a point's offset in the old stds to that of its image in the new ones."""
    state = replace(after, residual=change(after.residual), jacobian=change(after.jacobian))
    start = in_stds(change.new.factor, after.factor).T / np.sqrt(2) ** min(after.iteration, _LONGEST_MEMORY)
    (old_step, old_root), (new_step, new_root) = (_linearised(each, start) for each in (after, state))
    stretch = np.linalg.solve(new_root, old_root)
    lag = min(old_step, stretch @ old_step, key=np.linalg.norm)  # behind the best fit, which the method still has to go
    mean, spread = after.mean + after.factor @ (new_step - lag), after.factor @ stretch
    factor = lower_factor(spread.T)
    moved = replace(state, mean=mean, factor=factor, change=change_in_stds(before, mean, factor))
    return moved, in_stds(factor, spread)


def _linearised(state: State, start: Array) -> tuple[Array, Array]:
    """In the state's stds: the step to the best fit, and the symmetric root of the precision there."""
    small = compress(np.vstack([state.factor.T @ state.jacobian, state.residual_at_mean]))
    directions, strengths, _ = np.linalg.svd(np.hstack([small[:-1], start]), full_matrices=False)
    step = -(directions / strengths**2) @ (directions.T @ (small[:-1] @ small[-1]))
    return step, (directions * strengths) @ directions.T
