"""[execution.restart]: an attempt goes on from the restart files that an interrupted one left."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..config.execution import Restart
from ..store import fresh
from ..store.attempts import Attempt, Cause

# The solver was ended from outside, so what it had saved is sound.
_INTERRUPTIONS = (
    *(Cause.TIMEOUT, Cause.OUT_OF_MEMORY, Cause.NODE_FAILURE, Cause.PREEMPTION),
    *(Cause.CANCELLED, Cause.LOST, Cause.OUTAGE),
)


def has_saved(attempt: Attempt, cause: str | None, restart: Restart | None) -> bool:
    """Whether it wrote a restart file. Those that it was given keep their older times."""
    if not restart or cause not in _INTERRUPTIONS or not attempt.has_begun():
        return False
    began = attempt.record("started").stat().st_mtime_ns  # the file server's clock, like the files' own times
    return any(path.lstat().st_mtime_ns > began for path in _files(attempt, restart.files))


def source(attempts: list[Attempt]) -> Attempt | None:
    """The attempt to go on from. Files on which the solver then failed may be damaged, so the earlier ones serve."""
    sound: list[Attempt] = []
    for attempt in attempts:
        verdict = attempt.verdict()
        if attempt.has("afresh"):
            sound = []
        elif verdict and verdict.saved:
            sound.append(attempt)
        elif verdict and verdict.cause in (Cause.SOLVER_ERROR, Cause.BAD_OUTPUT):
            sound = sound[:-1]
    return sound[-1] if sound else None


def carry(source: Attempt, attempt: Attempt, restart: Restart) -> bool:
    """Copy the files over the staged ones, and say whether there were any. The originals stay, to fall back on."""
    if not any(_files(source, restart.files)):
        return False
    for path in _files(source, [*restart.files, *restart.keep]):
        target = attempt.directory / path.relative_to(source.directory)
        if not target.is_symlink():  # as for model.link: the original is the user's
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)
            shutil.copy2(path, target, follow_symlinks=False)
    return True


def _files(attempt: Attempt, patterns: Sequence[str]) -> Iterator[Path]:
    for pattern in patterns:
        fresh.matches(attempt.directory, pattern)
    for path in attempt.own_paths(patterns):
        if path.is_symlink() or not path.is_dir():
            yield path
        else:
            yield from (entry for entry in path.rglob("*") if entry.is_symlink() or not entry.is_dir())
