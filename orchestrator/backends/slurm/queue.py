"""The campaign's one view of the queue: a single `squeue` call for all of its jobs, made less and less often."""

import logging
import os
import time
from contextlib import suppress
from pathlib import Path

from ...store import durable, jobs
from ...store.directory import Store
from ...store.jobs import Submission
from . import commands
from .commands import Job, Outage, QueueFull, Refused
from .states import ENDED, QUEUED

log = logging.getLogger("ukiyo")
_SOONEST, _LATEST = 1.0, 60.0  # seconds between polls


class Queue:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.jobs: dict[str, Job] = {}
        self.seen = -1.0  # when, on the monotonic clock, the poll that gave `jobs` began
        self._tried = -_LATEST
        self._interval = _SOONEST
        self._outage = False

    def poll(self) -> None:
        """Look again if it is time to. An outage leaves the last view in place."""
        now = time.monotonic()
        if now - self._tried < self._interval:
            return
        self._interval = min(1.5 * self._interval, _LATEST)
        try:
            self.jobs, self.seen = {job.id: job for job in campaign_jobs(self._store)}, now
        except (Outage, Refused) as error:
            if not self._outage:
                log.warning(f"SLURM does not answer; the runs go on, and ukiyo waits ({error})")
            self._outage = True
        else:
            self._outage = False
            view = {job.id: [job.state, job.reason] for job in self.jobs.values() if job.state not in ENDED}
            with suppress(OSError):
                durable.write_json(jobs.queue_file(self._store), view, flush=False)
        self._tried = time.monotonic()

    def hurry(self) -> None:
        """Something has happened that only SLURM can explain."""
        self._interval = _SOONEST

    def find(self, name: str) -> str | None:
        """The id under which SLURM has the job or the array with this name."""
        return next((job.id.partition("_")[0] for job in self.jobs.values() if job.name == name), None)


def submit(store: Store, submission: Submission, script: str, *options: str) -> str:
    """Returns the job's id. After an `Outage` the record stays without one, for the job may exist."""
    durable.write(submission.file(store, ".sh"), os.fsencode(script))
    job_log = "--output=jobs/%A_%a.log" if submission.attempts else "--output=jobs/%j.log"
    try:
        job_id = commands.sbatch(
            script, store.root, f"--job-name={submission.name}", f"--chdir={store.root}", job_log, *options
        )
    except (QueueFull, Refused):
        submission.withdraw(store)
        raise
    submission.confirm(store, job_id)
    return job_id


def campaign_jobs(store: Store) -> list[Job]:
    """The jobs submitted from this directory. A copy of a campaign knows its original's names, but owns none."""
    names = {path.stem for path in jobs.folder(store).glob("ukiyo-*.json")}
    named = [job for job in commands.squeue() if job.name in names]
    foreign = {path for path in {job.directory for job in named} if _is_elsewhere(Path(path), store)}
    return [job for job in named if job.directory not in foreign]


def unfinished(store: Store) -> list[Job]:
    """Every job of the campaign that is queued or running, but for the one that this process is in."""
    own = os.environ.get("SLURM_JOB_ID")
    return [job for job in campaign_jobs(store) if job.state not in ENDED and job.id != own]


def clear(store: Store, grace: float = 0.0) -> None:
    """Cancel what the campaign has in the queue, and see it gone. Running jobs get `grace` seconds to end."""
    began, pause = time.monotonic(), 0.2
    try:
        while jobs.folder(store).exists() and time.monotonic() < began + 60 and (left := unfinished(store)):
            unwanted = [job for job in left if job.state in QUEUED or time.monotonic() >= began + grace]
            commands.scancel(sorted({job.id.partition("_")[0] for job in unwanted}))
            time.sleep(pause := min(1.5 * pause, 5.0))
    except (Outage, Refused) as error:
        log.warning(f"could not check that the queue is clear; a job that is left will start no run ({error})")


def _is_elsewhere(directory: Path, store: Store) -> bool:
    try:
        return not directory.samefile(store.root)
    except OSError:  # the campaign was moved
        return False
