"""A job is over, and its attempt has recorded no success. How long to wait for one, and then what to blame."""

import re
from dataclasses import dataclass

from ...store import jobs
from ...store.attempts import Attempt, Cause, searchable_end
from ...store.directory import Store
from ..base import LATE, Ended
from . import commands, setup_lines
from .commands import Account, Job
from .states import ENDED, MEMORY_KILL, NOT_STARTED, SETUP_FAILED

_SHOWN = 1000  # characters of a job's log
_PREEMPTED = re.compile(r"CANCELLED AT \S+ DUE TO PREEMPTION")


@dataclass(frozen=True)
class Ending:
    store: Store
    attempt: Attempt
    job_id: str
    job: Job | None  # None if the controller has forgotten it
    account: Account | None = None

    @property
    def state(self) -> str | None:
        return self.job.state if self.job else self.account.state if self.account else None

    def patience(self, output_wait: float) -> float:
        """Seconds to wait for the attempt's outcome. A script that ran to its end has written one, so wait long."""
        attempt, status = self.attempt, self.job.exit_status if self.job else None
        if attempt.outcome() or attempt.has("ending"):
            return 0.0
        if status == SETUP_FAILED and not self.attempt.has_begun():
            return 0.0 if setup_lines.MARK in self._job_log() else output_wait
        owed = max(LATE, output_wait)
        if self.job is None:  # it ended at least as long ago as the controller remembers jobs
            owed -= int(commands.site().get("MinJobAge", "0").split()[0])
        if attempt.has("stop"):
            owed = 0.0
        if self.state in ("COMPLETED", None) and owed > 0:
            return max(owed, output_wait)
        if attempt.forestall():
            return 0.0
        ran_to_its_end = self.state == "FAILED" and status not in (None, NOT_STARTED) and self.attempt.has_begun()
        return max(owed, output_wait) if ran_to_its_end else output_wait

    def explain(self) -> Ended:
        job, job_log, state = self.job, self._job_log(), self.state
        detail = f"job {self.job_id} ended as {state}" if state else f"SLURM no longer knows job {self.job_id}"
        cause = self.interruption() or ENDED.get(state or "")
        if MEMORY_KILL.search(job_log):
            cause = Cause.OUT_OF_MEMORY
        elif state is None and "DUE TO TIME LIMIT" in job_log:
            cause = Cause.TIMEOUT
        if not self.attempt.has_begun():
            detail += " before the run began" + (f"; its log ends:\n{job_log[-_SHOWN:]}" if job_log else "")
            if cause is None and (setup_lines.MARK in job_log or (job and job.exit_status == SETUP_FAILED)):
                cause = Cause.SETUP
        return Ended(self.attempt, cause, detail, job.nodes if job else "")

    def interruption(self) -> Cause | None:
        """What SLURM did to the job's steps. The job's state does not tell: its script only saw the solver end."""
        solver_log = searchable_end(self.attempt.log)
        if (self.job and self.job.preempted) or _PREEMPTED.search(solver_log):
            return Cause.PREEMPTION
        if (self.account and self.account.out_of_memory) or MEMORY_KILL.search(solver_log):
            return Cause.OUT_OF_MEMORY
        return None

    def _job_log(self) -> str:
        return searchable_end(jobs.log(self.store, self.job_id))
