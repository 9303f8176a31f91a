"""The `slurm-pool` backend: Dask workers that keep their allocations from one iteration to the next.

Each worker takes one run at a time, and only one that its job has the time, the memory and the nodes for.
"""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from distributed import Future

from ...errors import Paused
from ...store import durable, jobs, nodes
from ...store.attempts import Attempt, Limits, Request, tail
from ...store.directory import Store
from ...store.jobs import Submission
from ..base import Ended
from ..launch import cores_per_run
from ..processes import see_through
from . import options, partitions, queue, setup_lines
from .cluster import Cluster
from .commands import Outage, QueueFull, Refused
from .queue import Queue
from .room import Room
from .script import Resources, Scripts, worker_limits
from .states import ENDED, LAUNCH_FAILED, QUEUED
from .watcher import Watcher

log = logging.getLogger("ukiyo")
_MARGIN = 10.0  # seconds that a job keeps in hand beyond a run's limit
_MOST_BY_DEFAULT = 16


@dataclass
class _Worker:
    scripts: Scripts  # of the case that it was hired for
    limits: Limits  # its job's
    submitted: float  # on the monotonic clock
    address: str | None = None  # once it has connected
    ends: float = 0.0
    nodes: tuple[str, ...] = ()  # once the queue has shown them
    attempt: Attempt | None = None
    task: Future | None = None  # type: ignore[type-arg]

    def fits(self, request: Request, scripts: Scripts) -> bool:
        has_time = self.ends - time.time() >= (request.seconds or 0) + _MARGIN
        has_memory = (self.limits.megabytes or 0) >= (request.megabytes or 0)
        return has_time and has_memory and scripts.shape == self.scripts.shape

    def is_off(self, avoided: list[str]) -> bool:
        return not avoided or (bool(self.nodes) and set(self.nodes).isdisjoint(avoided))


class Pool:
    def __init__(self, store: Store, resources: Resources, queue: Queue) -> None:
        self._store, self._queue = store, queue
        self._execution, self._scripts_for = resources.execution, resources.scripts_for
        self._watcher = Watcher(store, queue, self._execution.output_wait, shared_jobs=True)
        self._workers: dict[str, _Worker] = {}  # by job id
        self._waiting: dict[Attempt, Request] = {}
        self._useless = 0  # worker jobs in a row that ended without taking a run
        self._room = Room(store, resources.scripts.cluster)
        self._bad_nodes: set[str] = set()  # on which a worker did not start
        self._idle_hours, self._counted = jobs.idle_core_hours(store), time.monotonic()

    def follow(self, attempts: list[Attempt]) -> None:
        for attempt in attempts:
            self._take_back(attempt)

    def collect(self, patience: float) -> list[Ended]:
        self._survey()
        self._assign()
        self._recruit()
        busy = [job_id for job_id, worker in self._workers.items() if worker.attempt]
        if not (ended := self._watcher.ended(busy)):
            self._queue.poll()
            time.sleep(min(patience, 0.5))
        return ended

    def close(self) -> None:
        """A job that has a run stays until the run has ended, so that the next driver can adopt it."""
        if "_cluster" in vars(self):
            self._dismiss(
                [job for job, worker in self._workers.items() if not (worker.task and not worker.task.done())]
            )
            self._cluster.close()
            with suppress(OSError):
                self._count_idle_time(save=True)

    @cached_property
    def _cluster(self) -> Cluster:
        with suppress(Outage, Refused):  # an earlier driver's workers would look for its scheduler in vain
            stale = [job for job in queue.unfinished(self._store) if "-pool-" in job.name and job.state in QUEUED]
            queue.scancel(stale)
        cluster = Cluster(self._store, self._execution.slurm.interface)
        if self._store.state():
            self._store.set_state(dask_dashboard=cluster.dashboard)
        return cluster

    def _take_back(self, attempt: Attempt) -> None:
        """An attempt that no worker has: it waits for one, unless it has started."""
        if attempt.claim() is None and (request := attempt.request()):
            self._waiting[attempt] = self._feasible(request)
        else:
            self._watcher.add(attempt, None)

    def _feasible(self, request: Request) -> Request:
        """The request, less its wish to avoid nodes if that would leave it none."""
        if not request.broken and not request.failed_on:
            return request
        scripts = self._scripts_for(request.case)
        script = scripts.render("true", worker_limits(scripts.config, request.limits))
        avoided = queue.avoidable(script, self._store.root, request.avoided, request.broken)
        broken = [node for node in avoided if node in request.broken]
        return replace(request, broken=broken, failed_on=[node for node in avoided if node not in broken])

    def _survey(self) -> None:
        """Note the workers that have come, finished a run, or gone."""
        connected = self._cluster.workers() if self._workers else {}
        self._count_idle_time()
        for job_id, worker in list(self._workers.items()):
            job = self._queue.jobs.get(job_id)
            if job and self._queue.never_starts(job):
                reason = partitions.reason(job)
                raise Paused(f"SLURM will never start the pool's job {job_id}: {reason}. Correct [execution.slurm]")
            if job and LAUNCH_FAILED.fullmatch(job.reason):
                self._dismiss([job_id])
                self._count_useless(job_id, worker, "could not be launched")
                continue
            worker.nodes = nodes.expand(job.nodes) if job and job.nodes else worker.nodes
            over = self._queue.seen > worker.submitted and (job is None or job.state in ENDED)
            lost = worker.address is not None and job_id not in connected
            if worker.task and (over or lost or worker.task.done()):
                self._release(job_id, worker)
            if over or lost:
                del self._workers[job_id]
                if worker.address is None:
                    self._count_useless(job_id, worker, "ended before its worker connected")
                else:
                    log.info(f"the pool lost the worker in job {job_id}")
            elif job_id in connected:
                worker.address, worker.ends = connected[job_id]
                if job and job.preempted:  # it has only its GraceTime left, so it fits no further run
                    worker.ends = 0.0

    def _release(self, job_id: str, worker: _Worker) -> None:
        """The worker has seen its run to the end, or never will."""
        attempt, task = worker.attempt, worker.task
        assert attempt and task
        worker.attempt = worker.task = None
        if task.status == "finished":  # so the attempt has its records, however late they show here
            self._watcher.add(attempt, job_id)
        else:
            self._take_back(attempt)
        if attempt not in self._waiting:
            self._useless = 0
        elif task.status == "error":
            self._count_useless(job_id, worker, f"could not start a run: {task.exception()!r}")

    def _assign(self) -> None:
        for stopped in [attempt for attempt in self._waiting if attempt.claim()]:
            del self._waiting[stopped]
            self._watcher.add(stopped, None)
        for job_id, worker in list(self._workers.items()):
            if not self._waiting or worker.attempt or not worker.address:
                continue
            fitting = {a: each for a, each in self._waiting.items() if worker.fits(each, self._scripts_for(each.case))}
            welcome = (attempt for attempt, request in fitting.items() if worker.is_off(request.avoided))
            if attempt := next(welcome, None):
                worker.attempt = attempt
                worker.task = self._cluster.client.submit(
                    see_through,
                    attempt,
                    self._waiting.pop(attempt),
                    keep_output=True,
                    workers=[worker.address],
                    pure=False,
                )
            elif self._watcher.has_one_in(job_id):
                continue  # were its job cancelled now, that would be taken for the cause of its last run's end
            elif not fitting:
                log.info(
                    f"job {job_id} has too little time or memory left for a run, or another case's size; replacing it"
                )
                self._dismiss([job_id])
            elif not worker.nodes:
                self._queue.hurry()
            elif not any(worker.is_off(request.broken) for request in fitting.values()):
                log.info(f"job {job_id} is on a node that may be broken; replacing it")
                self._dismiss([job_id])

    def _recruit(self) -> None:
        """A job for each waiting run that no worker is coming for. A worker that is still idle suits none of them."""
        free = {job_id: worker for job_id, worker in self._workers.items() if worker.attempt is None}
        idle = [job_id for job_id, worker in free.items() if worker.address and worker.nodes]
        unsuited = [job_id for job_id in idle if not self._watcher.has_one_in(job_id)]
        for request in list(self._waiting.values())[len(free) - len(unsuited) :]:
            if not self._room.may_try():
                return
            if len(self._workers) >= (self._execution.workers or _MOST_BY_DEFAULT):
                if not unsuited:
                    return
                self._dismiss([unsuited.pop()])
            try:
                self._hire(request)
            except QueueFull as error:
                self._room.refused(error)
                if unsuited:  # it holds the place in the queue that is needed
                    self._dismiss([unsuited.pop()])
            except Outage as error:  # should the job exist after all, the campaign's end clears it away
                log.warning(f"SLURM takes no worker job for now; waiting ({error})")
                self._room.leave_for(30 if self._workers else 5)

    def _hire(self, request: Request) -> None:
        scripts = self._scripts_for(request.case)
        limits = worker_limits(scripts.config, request.limits)
        script = scripts.render(self._cluster.worker_line(limits.seconds or 0), limits)
        wishes = sorted({*request.avoided, *self._bad_nodes}), request.avoided
        exclusion = options.excluding(script, queue.avoidable(script, self._store.root, *wishes))
        intent = Submission.intend(self._store, "pool", [], scripts.cluster)
        job_id = queue.submit(self._store, intent, script, *exclusion).job_id(0)
        self._workers[job_id] = _Worker(scripts, limits, time.monotonic())
        self._room.admitted()
        self._queue.hurry()

    def _dismiss(self, job_ids: list[str]) -> None:
        with suppress(Outage, Refused):
            queue.cancel(self._store, job_ids)
        for job_id in job_ids:
            del self._workers[job_id]

    def _count_useless(self, job_id: str, worker: _Worker, what: str) -> None:
        self._useless += 1
        self._bad_nodes.update(worker.nodes)
        if self._useless > 2 + len(self._workers):
            path = jobs.log(self._store, job_id)
            end = tail(path, 15)
            cure = "If compute nodes cannot reach this host, set execution.slurm.interface or use the slurm backend"
            if setup_lines.MARK in end:
                cure = setup_lines.CURE
            raise Paused(f"the pool does not start: job {job_id} {what}. {cure}.\nThe end of {path}:\n{end}")

    def _count_idle_time(self, save: bool = False) -> None:
        """An allocation costs as much between runs as during one."""
        now = time.monotonic()
        idle = [worker for worker in self._workers.values() if worker.address and worker.attempt is None]
        self._idle_hours += sum(cores_per_run(worker.scripts.config) for worker in idle) * (now - self._counted) / 3600
        if save or (idle and now // 5 > self._counted // 5):
            durable.write_json(jobs.idle_file(self._store), {"core_hours": self._idle_hours}, flush=False)
        self._counted = now
