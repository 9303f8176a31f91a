"""Decides when an attempt that SLURM has is over. Its own record comes first; the queue explains the rest."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field

from ...errors import Paused
from ...store import jobs
from ...store.attempts import Attempt, Cause, tail
from ...store.directory import Store
from ...store.lease import STALE
from ..base import Ended
from . import commands
from .commands import Job, Outage, Refused
from .queue import Queue, unfinished
from .states import ACTIVE, ENDED, MEMORY_KILL, NEVER_STARTS, QUEUED

log = logging.getLogger("ukiyo")
UNKNOWN_STATE_DEADLINE = 600.0


@dataclass
class _Watch:
    job_id: str | None
    noticed: dict[str, float] = field(default_factory=dict)

    def since(self, event: str) -> float:
        """When this was first seen, on the monotonic clock."""
        return self.noticed.setdefault(event, time.monotonic())


class Watcher:
    def __init__(self, store: Store, queue: Queue, output_wait: float, shared_jobs: bool = False) -> None:
        """With `shared_jobs`, a job carries one attempt after another, and so outlives each."""
        self._shared_jobs = shared_jobs
        self._store, self._queue, self._output_wait = store, queue, output_wait
        self._watches: dict[Attempt, _Watch] = {}

    def __len__(self) -> int:
        return len(self._watches)

    def add(self, attempt: Attempt, job_id: str | None) -> None:
        self._watches[attempt] = _Watch(job_id)

    def live_jobs(self, every: bool) -> set[str] | None:
        """The jobs that are queued or running; None if that is not known yet, or with `every`, if some are not."""
        live = set()
        for watch in self._watches.values():
            if not watch.noticed or self._queue.seen < min(watch.noticed.values()):
                return None
            job = self._queue.jobs.get(watch.job_id or "")
            if job and job.state not in ENDED and watch.noticed.keys().isdisjoint(("ended", "requeued")):
                live.add(job.id)
            elif every:
                return None
        return live

    def withdraw_one(self) -> None:
        """Take back the last attempt that has not started, at no cost to its run."""
        for attempt in [attempt for attempt in self._watches if not attempt.claim()][-1:]:
            attempt.forgive()
            attempt.stop()

    def ended(self) -> list[Ended]:
        ends = [end for attempt, watch in self._watches.items() if (end := self._examine(attempt, watch))]
        watches = [self._watches.pop(end.attempt) for end in ends]
        # A job that was stopped by hand, requeued or given up on may still be in the queue.
        self._cancel([w.job_id for w in watches if w.job_id and "abandoned" in w.noticed])
        return ends

    def _examine(self, attempt: Attempt, watch: _Watch) -> Ended | None:
        outcome, claim = attempt.outcome(), attempt.claim()
        if outcome and (outcome.clean or outcome.reason not in ("", "signal")):
            if claim and not claim.pid:
                watch.since("abandoned")
            return Ended(attempt)
        watch.job_id = (claim and claim.job) or watch.job_id
        # Only a view of the queue that is newer than the records can be set against them.
        event = "ended" if outcome else "started" if claim else "submitted"
        if event == "ended" and event not in watch.noticed:
            self._queue.hurry()
        if self._queue.seen < watch.since(event):
            return None
        job = self._queue.jobs.get(watch.job_id or "")
        if "requeued" in watch.noticed or (job and job.state in QUEUED and claim):
            watch.since("requeued")
            watch.since("abandoned")
            requeued = Ended(attempt, Cause.PREEMPTION, f"SLURM requeued job {watch.job_id}")
            return None if self._may_yet_report(attempt, watch) else requeued
        if job is None or job.state in ENDED:
            return None if self._may_yet_report(attempt, watch) else self._explain_end(attempt, watch, job)
        if job.state in QUEUED and NEVER_STARTS.fullmatch(job.reason):
            self._give_up_on_pending(job)
        if self._shared_jobs and job.state == "RUNNING":
            silent = time.time() - attempt.last_sign_of_life() > STALE
            return Ended(attempt, _out_of_memory(tail(attempt.log, 5))) if outcome or silent else None
        if job.state not in QUEUED | ACTIVE:
            overdue = time.monotonic() - watch.since(job.state) > UNKNOWN_STATE_DEADLINE
            if overdue and time.time() - attempt.last_sign_of_life() > STALE:
                watch.since("abandoned")
                return Ended(attempt, Cause.LOST, f"job {job.id} stayed in the unknown state {job.state}")
        return None

    def _may_yet_report(self, attempt: Attempt, watch: _Watch) -> bool:
        """Whatever SLURM says of the job, the run may have finished, or be about to.

        A network file system may show its record late, and a node that SLURM has given up may still be at work.
        """
        if not attempt.claim() or attempt.outcome():
            return False
        quiet = min(time.monotonic() - watch.since("gone"), time.time() - attempt.last_sign_of_life())
        return quiet < self._output_wait

    def _explain_end(self, attempt: Attempt, watch: _Watch, job: Job | None) -> Ended:
        job_id = watch.job_id or ""
        state = job.state if job else commands.sacct([job_id]).get(job_id) if job_id else None
        job_log = tail(jobs.log(self._store, job_id), 30)
        detail = f"job {job_id} ended as {state}" if state else f"SLURM no longer knows job {job_id}"
        if cause := _out_of_memory(job_log + tail(attempt.log, 5)):
            return Ended(attempt, cause, detail)
        if not attempt.claim():
            detail += " before the run began" + (f"; its log ends:\n{job_log[-1000:]}" if job_log else "")
        elif state is None and "DUE TO TIME LIMIT" in job_log:
            state = "TIMEOUT"
        return Ended(attempt, ENDED.get(state or ""), detail)

    def _give_up_on_pending(self, job: Job) -> None:
        stuck = {attempt: watch.job_id for attempt, watch in self._watches.items() if not attempt.claim()}
        for attempt in stuck:
            attempt.forgive()
            attempt.stop()
        self._cancel(list(filter(None, stuck.values())))
        raise Paused(f"SLURM will never start job {job.id}: {job.reason}. Correct [execution.slurm]")

    def _cancel(self, job_ids: list[str]) -> None:
        with suppress(Outage, Refused):  # such a job finds its attempt claimed, and ends at once
            if job_ids:  # a copy of a campaign knows the ids of its original's jobs, but must leave them alone
                commands.scancel([job.id for job in unfinished(self._store) if job.id in job_ids])


def _out_of_memory(log_tail: str) -> Cause | None:
    return Cause.OUT_OF_MEMORY if MEMORY_KILL.search(log_tail) else None
