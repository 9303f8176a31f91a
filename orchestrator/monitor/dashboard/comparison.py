"""Single runs against the data: the table of all runs, and one run's output so far."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from ...errors import UkiyoError
from ...store.directory import Store
from ...store.runs import Run
from ..fit_figures import SoFar, draw_so_far
from ..status import status
from .archive import question_stamp
from .pictures import DRAWING, as_png

_MOST_PARAMETERS = 12  # columns of the table; a run's own panel has all


class Watch(Protocol):
    """What only the campaign file can tell. Views do not read that, so the command hands this in."""

    @property
    def is_noise_estimated(self) -> bool: ...

    def about(self, run: Run) -> dict[str, Any]: ...

    def so_far(self, run: Run) -> Sequence[SoFar]: ...


class Comparison:
    def __init__(self, store: Store, watch: Callable[[Store], Watch]) -> None:
        self._store, self._new_watch, self._lock = store, watch, threading.Lock()
        self._watch: Watch | None = None
        self._version: object = None

    def table(self) -> dict[str, Any]:
        now = status(self._store)
        with self._lock:
            watch = self._current()
            rows = [_row(run, watch.about(run) if watch else {"parameters": [], "misfit": None}) for run in now["runs"]]
        return {"parameters": now["parameters"][:_MOST_PARAMETERS], "runs": rows}

    def png(self, run: Run, dark: bool) -> bytes:
        """Empty while the run has written nothing that can be read."""
        with self._lock:
            watch = self._current()
        if not (outputs := watch.so_far(run) if watch else ()):
            return b""
        with DRAWING:
            return as_png(draw_so_far(outputs, dark))

    def _current(self) -> Watch | None:
        """None if the campaign's saved inputs cannot be read."""
        if self._version != self._version_now():
            self._watch = None
            with suppress(UkiyoError):
                self._watch = self._new_watch(self._store)
            self._version = self._version_now() if self._watch else None
        return self._watch

    def _version_now(self) -> object:
        is_estimated = self._watch and self._watch.is_noise_estimated
        return question_stamp(self._store), is_estimated and len(list(self._store.checkpoint(1).parent.glob("*.json")))


def _row(run: Run, about: dict[str, Any]) -> dict[str, Any]:
    seconds = run["ended"] - run["started"] if run["started"] and run["ended"] else None
    return {
        **{key: run.get(key) for key in ("iteration", "member", "attempt", "case", "purpose", "state", "cause")},
        "parameters": about["parameters"][:_MOST_PARAMETERS],
        "misfit": about["misfit"] if about["misfit"] != float("inf") else None,
        "seconds": seconds,
        "node": run.get("nodes") or run["host"],
    }
