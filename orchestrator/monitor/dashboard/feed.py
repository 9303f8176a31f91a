"""What the page asks for every second. Finished iterations are sent once, and again only if they get more runs."""

import os
import threading
import time
from collections.abc import Callable
from typing import Any

from ...store import jobs, lease
from ...store.attempts import FIT, PREPARATION, Attempt
from ...store.directory import Store
from ...store.jobs import NextDriver
from ...store.runs import Run, describe_attempt
from ...store.tasks import Task, continuation
from ..runs import DOING
from ..status import DriverWatch, damage_warnings, standing_of, time_left
from .archive import Archive, for_the_page

_MOST_NOTES = 5  # the latest; more would push the failures off the screen
_REREAD_RUNNING = 5.0  # seconds; until a run ends, only its cost changes


class Feed:
    def __init__(self, store: Store, next_driver: Callable[[Store], NextDriver]) -> None:
        self._store, self._lock, self._archive = store, threading.Lock(), Archive(store)
        self.awaited = DriverWatch(store, next_driver)
        self._seen: dict[tuple[int, str], Run] = {}  # the attempts of the open iterations
        self._reread = time.monotonic()

    def refresh(self, have: int, edition: str) -> dict[str, Any]:
        """For a page that has `have` finished iterations, as they were in this edition."""
        store, archive, awaited = self._store, self._archive, self.awaited()
        driver, state = lease.holder(store.root), store.state()
        standing = standing_of(state, driver or lease.holder(store.root), awaited)
        task, running = Task.of(state), standing["state"] == "running"
        with self._lock:
            self._catch_up()
            iterations, idle = self._iterations(), jobs.idle_core_hours(store)
            paid = [self._open(PREPARATION), *iterations]
            held = set(range(1, min(have, archive.finished) + 1)) - archive.reopened - archive.changed_since(edition)
            return {
                "name": state.get("name", store.root.name),
                **standing,
                **{key: state.get(key) for key in ("max_iterations", "method", "backend")},
                "converged": standing["state"] == "finished" and state.get("converged", False),
                "task": task.command if task else FIT,
                "doing": DOING.get(task.command) if task else None,
                "question": archive.question.number,
                "resume": continuation(store, state),
                "dask": state.get("dask_dashboard") if driver and running else None,
                "now": time.time(),
                "seconds_left": time_left(archive.history, state, time.time()) if running else None,
                **{key: idle + sum(each[key] for each in paid) for key in ("spent", "wasted")},
                "damage": damage_warnings(archive.checkpoint_sizes)[-_MOST_NOTES:],
                "edition": archive.edition,
                "finished": archive.finished,
                "begun": len(iterations),
                "iterations": [each for each in iterations if each["number"] not in held],
                "posterior": self._posterior() if (have, edition) != (archive.finished, archive.edition) else None,
            }

    def _catch_up(self) -> None:
        archive = self._archive
        before = archive.edition, archive.finished
        archive.catch_up()
        if before != (archive.edition, archive.finished):
            self._seen.clear()
        if time.monotonic() > self._reread + _REREAD_RUNNING:
            self._seen = {key: run for key, run in self._seen.items() if run["state"] != "running"}
            self._reread = time.monotonic()

    def _iterations(self) -> list[dict[str, Any]]:
        last = max(self._archive.finished, self._store.last_iteration())
        return [self._archive.closed.get(number) or self._open(number) for number in range(1, last + 1)]

    def _open(self, iteration: int) -> dict[str, Any]:
        folder, runs = self._store.folder(iteration), dict[str, Run]()
        for name in os.listdir(folder) if folder.is_dir() else ():  # noqa: PTH208 (paths would double the cost)
            run = self._seen.get((iteration, name))
            if not run or _may_have_changed(run, f"{folder}/{name}"):
                run = self._describe(iteration, name)
            if run:
                runs[name] = run
        for name, run in runs.items():  # a second look, as in `describe_iteration`
            if run["state"] == "running" and _may_have_changed(run, f"{folder}/{name}"):
                runs[name] = self._describe(iteration, name) or run
        return for_the_page(iteration, sorted(runs.values(), key=lambda run: (run["member"], run["attempt"])))

    def _describe(self, iteration: int, name: str) -> Run | None:
        if attempt := Attempt.parse(self._store.folder(iteration) / name):
            self._seen[iteration, name] = describe_attempt(attempt, None, {})
        return self._seen.get((iteration, name))

    def _posterior(self) -> dict[str, Any]:
        history, question = self._archive.history, self._archive.question
        notes = [f"Iteration {past['iteration']}: {note}" for past in history for note in past["notes"]]
        latest = history[-1] if history else {}
        return {
            **latest,
            "parameters": question.parameters,
            "fixed": list(question.fixed.items()),
            "is_first_answer": latest.get("iteration") == question.after,
            "notes": notes[-_MOST_NOTES:],
        }


def _may_have_changed(run: Run, directory: str) -> bool:
    if run["state"] == "running":
        return _has_any(directory, "outcome", "verdict.json")
    if run["state"] == "pending" and run["staged"]:
        return _has_any(directory, "started", "verdict.json")
    return bool(run["state"] != "done")  # a failure may yet prove to be a success whose files were late


def _has_any(directory: str, *records: str) -> bool:
    return any(os.access(f"{directory}/.ukiyo/{name}", os.F_OK) for name in records)
