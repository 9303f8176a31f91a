"""What to do about a run that has not succeeded yet. Decided from its records alone, so a resume decides alike."""

from collections import Counter
from enum import Enum, auto
from typing import TypeVar

from ..config.execution import Execution
from ..store.attempts import Attempt, Cause, Limits

Amount = TypeVar("Amount", int, float)

_FREE = (Cause.NODE_FAILURE, Cause.PREEMPTION)  # no fault of the run's, so they cost no retry
_MOST_FREE = 20
_NOT_THE_POINTS_FAULT = (*_FREE, Cause.CANCELLED, Cause.LOST, Cause.DISK_FULL)


class Stop(Enum):
    GO_ON_WITHOUT = auto()  # the solver cannot handle this point
    PAUSE = auto()  # the trouble lies elsewhere, and another point would meet it too


def decide(attempts: list[Attempt], execution: Execution) -> Limits | Stop:
    """The limits for the run's next attempt, or why there is none. All of `attempts` have failed."""
    causes = [verdict.cause for attempt in attempts if (verdict := attempt.verdict())]
    limits = _limits(Counter(causes), execution)
    fresh = max((index + 1 for index, attempt in enumerate(attempts) if attempt.forgiven), default=0)
    if not (recent := causes[fresh:]):
        return limits
    if attempts[-1].dropped:
        return Stop.GO_ON_WITHOUT
    free = sum(cause in _FREE for cause in recent)
    if len(recent) - free <= execution.retries and free <= _MOST_FREE and not _at_cap(attempts[-1], limits):
        return limits
    if recent[-1] in _NOT_THE_POINTS_FAULT or execution.on_failure == "pause":
        return Stop.PAUSE
    return Stop.GO_ON_WITHOUT


def _limits(causes: Counter[str | None], execution: Execution) -> Limits:
    timeouts, overflows = causes[Cause.TIMEOUT], causes[Cause.OUT_OF_MEMORY]
    if execution.backend == "local":
        return Limits(_doubled(execution.timeout, timeouts, execution.max_timeout))
    slurm = execution.slurm
    memory = _doubled(slurm.memory, overflows, slurm.max_memory)
    return Limits(
        _doubled(slurm.walltime, timeouts, slurm.max_walltime),
        memory or (slurm.max_memory if overflows else None),
    )


def _doubled(amount: Amount | None, times: int, cap: Amount | None) -> Amount | None:
    if amount is None:
        return None
    more = amount * (1 << times)
    return min(more, cap or more)


def _at_cap(last: Attempt, limits: Limits) -> bool:
    """The last attempt ran out of something, and the next would get no more of it."""
    request, verdict = last.request(), last.verdict()
    if not request or not verdict:
        return False
    if verdict.cause == Cause.TIMEOUT:
        return limits.seconds is not None and limits.seconds == request.seconds
    if verdict.cause == Cause.OUT_OF_MEMORY:
        return limits.megabytes is not None and limits.megabytes == request.megabytes
    return False
