"""Judge an attempt that has ended. Success is a clean exit and complete, finite observations."""

import io
import re
import shutil
import signal
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..backends.base import Ended
from ..observations.table import ReadError
from ..store import durable
from ..store.attempts import Attempt, Cause, Outcome, Verdict, tail

Observe = Callable[[Path], Array]
_NO_ROOM = re.compile(r"No space left on device|Disk quota exceeded", re.IGNORECASE)


def judge(ended: Ended, observe: Observe, output_wait: float, discard: Sequence[str]) -> Verdict | None:
    """Record the verdict. None means that it is too early: a network file system may show outputs late."""
    attempt, outcome = ended.attempt, ended.attempt.outcome()
    if outcome and outcome.clean:
        try:
            if _kept(attempt) is None:
                _keep(attempt, observe(attempt.directory), flush=bool(discard))
            _discard(attempt, discard)
            verdict = Verdict(None)
        except ReadError as error:
            if output_wait and abs(time.time() - outcome.time) < output_wait:
                return None
            verdict = Verdict(Cause.BAD_OUTPUT, str(error).replace(f"{attempt.directory}/", ""))
    else:
        verdict = _failure(ended, outcome)
        if outcome is None:
            attempt.stop()  # in case that it is alive after all, or yet to start
    if verdict.cause in (Cause.SOLVER_ERROR, Cause.BAD_OUTPUT) and _had_no_room(attempt):
        verdict = Verdict(Cause.DISK_FULL, f"{verdict.detail}, on a full disk; make room")
    attempt.save(verdict)
    return verdict


def observations(attempt: Attempt, observe: Observe) -> Array | None:
    """Those of a successful attempt: from their record, or else from the solver's files again."""
    if (kept := _kept(attempt)) is not None:
        return kept
    try:
        return observe(attempt.directory)
    except ReadError:
        return None


def _kept(attempt: Attempt) -> Array | None:
    try:
        return np.asarray(np.load(attempt.record("observations.npy")), dtype=float)
    except (OSError, ValueError, EOFError):
        return None


def _keep(attempt: Attempt, values: Array, flush: bool) -> None:
    buffer = io.BytesIO()
    np.save(buffer, values)
    durable.write(attempt.record("observations.npy"), buffer.getbuffer(), flush)


def _discard(attempt: Attempt, patterns: Sequence[str]) -> None:
    """Never the records or the log, and never anything through a link."""
    for path in [path for pattern in patterns for path in attempt.directory.glob(pattern)]:
        parts = path.relative_to(attempt.directory).parts
        is_own = path.parent.resolve() == attempt.directory.resolve().joinpath(*parts[:-1])
        if parts and parts[0] not in (".ukiyo", attempt.log.name) and is_own:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)


def _had_no_room(attempt: Attempt) -> bool:
    return attempt.record("full").exists() or bool(_NO_ROOM.search(tail(attempt.log)))


def _failure(ended: Ended, outcome: Outcome | None) -> Verdict:
    if ended.cause:
        return Verdict(ended.cause, ended.detail)
    if outcome is None or outcome.reason == Cause.LOST:
        return Verdict(Cause.LOST, ended.detail or "it vanished without recording how it ended")
    if outcome.reason:
        why = {
            "signal": "it was sent a signal to end",
            Cause.SOLVER_ERROR: "one of its programs failed, and the others did not end",
            Cause.CANCELLED: "it was stopped on request",
            Cause.TIMEOUT: "it reached its time limit",
            Cause.STALLED: "it wrote to none of its files for longer than execution.stall",
        }
        return Verdict(Cause.CANCELLED if outcome.reason == "signal" else outcome.reason, why[outcome.reason])
    detail = f"the command exited with status {outcome.status}"
    if outcome.status - 128 in set(signal.Signals):
        detail += f" ({signal.Signals(outcome.status - 128).name})"
    return Verdict(Cause.SOLVER_ERROR, detail)
