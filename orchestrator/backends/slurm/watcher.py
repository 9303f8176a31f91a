"""Decides when an attempt that SLURM has is over. Its own record comes first; the queue explains the rest."""

import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

from ...errors import Paused
from ...store import fresh
from ...store.attempts import Attempt, Cause, Claim
from ...store.directory import Store
from ...store.lease import STALE
from ..base import LATE, Ended
from . import commands, partitions, queue
from .commands import Account, Job, Outage, Refused
from .endings import Ending
from .queue import Queue
from .states import ACTIVE, ENDED, LAUNCH_FAILED, QUEUED

UNKNOWN_STATE_DEADLINE = 600.0
_PROMPT = 3.0  # seconds after its job's end within which a record is on time
# Reasons in an outcome behind which SLURM may have acted, so that the queue must tell the cause.
_UNEXPLAINED = ("", "signal", Cause.SOLVER_ERROR)


@dataclass
class _Watch:
    job_id: str | None
    claim: Claim | None = None
    account: Account | None = None
    noticed: dict[str, float] = field(default_factory=dict)

    def since(self, event: str) -> float:
        """When this was first seen, on the monotonic clock."""
        return self.noticed.setdefault(event, time.monotonic())

    def seconds_since(self, event: str) -> float:
        return time.monotonic() - self.since(event)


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

    def has_one_in(self, job_id: str) -> bool:
        return any(watch.job_id == job_id for watch in self._watches.values())

    def live_jobs(self, every: bool) -> set[str] | None:
        """The jobs that are queued or running; None if that is not known yet, or with `every`, if some are not."""
        live = set()
        for watch in self._watches.values():
            if not watch.noticed or self._queue.seen < min(watch.noticed.values()):
                self._queue.hurry()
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

    def ended(self, busy: Collection[str] = ()) -> list[Ended]:
        """The `busy` jobs carry another attempt by now, so they are not cancelled, whatever became of the last."""
        examined = {attempt: self._examine(attempt, watch) for attempt, watch in self._watches.items()}
        gone = {a: w for a, w in self._watches.items() if "gone" in w.noticed and "asked" not in w.noticed}
        self._ask_accounting(list(gone.values()))
        examined |= {attempt: self._examine(attempt, watch) for attempt, watch in gone.items()}
        ends = list(filter(None, examined.values()))
        watches = [self._watches.pop(end.attempt) for end in ends]
        # A job that was stopped by hand, requeued or given up on may still be in the queue.
        abandoned = [watch.job_id for watch in watches if watch.job_id and "abandoned" in watch.noticed]
        self._cancel([job_id for job_id in abandoned if job_id not in busy])
        return ends

    def _ask_accounting(self, due: list[_Watch]) -> None:
        """Once for each job that is over without a success, and for all such jobs in one call."""
        job_ids = [watch.job_id for watch in due if watch.job_id]
        accounts = commands.sacct(job_ids, queue.clusters(self._store)) if job_ids else {}
        for watch in due:
            watch.since("asked")
            account = accounts.get(watch.job_id or "")
            # In a shared job, a step that ran out of memory may be an earlier run's.
            watch.account = Account(account.state) if account and self._shared_jobs else account

    def _examine(self, attempt: Attempt, watch: _Watch) -> Ended | None:
        outcome = attempt.outcome()
        claim = watch.claim = watch.claim if watch.claim and watch.claim.pid else attempt.claim()
        if outcome and (outcome.clean or outcome.reason not in _UNEXPLAINED):
            if claim and not claim.pid and not self._shared_jobs:  # a shared job is still good for other runs
                watch.since("abandoned")
            return Ended(attempt, late="gone" in watch.noticed and watch.seconds_since("gone") > _PROMPT)
        watch.job_id = (claim and claim.job) or watch.job_id
        # Only a view of the queue that is newer than the records can be set against them.
        event = "ended" if outcome else "started" if claim else "submitted"
        if event == "ended" and event not in watch.noticed:
            self._queue.hurry()
        if self._queue.seen < watch.since(event):
            return None
        job = self._queue.jobs.get(watch.job_id or "")
        if "requeued" in watch.noticed or (job and claim and _is_rerun(job, claim)):
            return self._when_requeued(attempt, watch)
        if job is None or job.state in ENDED:
            return self._when_over(attempt, watch, job)
        if job.state in QUEUED:
            return self._when_pending(attempt, watch, job)
        if self._shared_jobs and job.state == "RUNNING":
            if outcome:
                return Ended(attempt, Ending(self._store, attempt, job.id, job).interruption(), f"in job {job.id}")
            return Ended(attempt) if watch.seconds_since("RUNNING") > LATE and _is_silent(attempt, LATE) else None
        watch.noticed.pop("RUNNING", None)  # a suspended run is silent, and rightly
        is_overdue = job.state not in ACTIVE and watch.seconds_since(job.state) > UNKNOWN_STATE_DEADLINE
        if is_overdue and _is_silent(attempt, STALE):
            watch.since("abandoned")
            return Ended(attempt, Cause.LOST, f"job {job.id} stayed in the unknown state {job.state}")
        return None

    def _when_pending(self, attempt: Attempt, watch: _Watch, job: Job) -> Ended | None:
        if LAUNCH_FAILED.fullmatch(job.reason):
            watch.since("abandoned")
            return Ended(attempt, Cause.NODE_FAILURE, f"its node could not launch job {job.id}")
        if self._queue.never_starts(job):
            self._give_up_on_pending(job)
        return None

    def _when_requeued(self, attempt: Attempt, watch: _Watch) -> Ended | None:
        watch.since("requeued")
        watch.since("abandoned")
        may_finish = not attempt.outcome() and not attempt.has("ending")
        if may_finish and not self._has_waited(attempt, watch, "requeued", self._output_wait):
            return None
        return Ended(attempt, Cause.PREEMPTION, f"SLURM requeued job {watch.job_id}")

    def _when_over(self, attempt: Attempt, watch: _Watch, job: Job | None) -> Ended | None:
        if "asked" not in watch.noticed:
            watch.since("gone")
            fresh.refresh(attempt.record(""))
            return None
        ending = Ending(self._store, attempt, watch.job_id or "", job, watch.account)
        if not self._has_waited(attempt, watch, "gone", ending.patience(self._output_wait)):
            return None
        return ending.explain()

    def _has_waited(self, attempt: Attempt, watch: _Watch, event: str, patience: float) -> bool:
        """Whatever SLURM says of the job, the run may have finished, or be about to.

        A network file system may show its record late, and a node that SLURM has given up may still be at work.
        A long wait counts from the run's last sign of life, so that it does not begin again with each driver.
        """
        own_wait = min(patience, self._output_wait) if watch.claim else patience
        return not patience or (watch.seconds_since(event) >= own_wait and _is_silent(attempt, patience))

    def _give_up_on_pending(self, job: Job) -> None:
        stuck = {attempt: watch.job_id for attempt, watch in self._watches.items() if not attempt.claim()}
        for attempt in stuck:
            attempt.forgive()
            attempt.stop()
        self._cancel(list(filter(None, stuck.values())))
        raise Paused(f"SLURM will never start job {job.id}: {partitions.reason(job)}. Correct [execution.slurm]")

    def _cancel(self, job_ids: list[str]) -> None:
        with suppress(Outage, Refused):  # such a job finds its attempt claimed, and ends at once
            queue.cancel(self._store, job_ids)


def _is_rerun(job: Job, claim: Claim) -> bool:
    """Whether SLURM has requeued the job since the attempt began, so that its state says nothing of the attempt."""
    if job.state == "COMPLETING":  # SLURM has counted the requeue already, but the solver may still be saving its work
        return False
    return job.state in QUEUED or job.requeues > claim.requeues


def _is_silent(attempt: Attempt, seconds: float) -> bool:
    return abs(time.time() - attempt.last_sign_of_life()) >= seconds
