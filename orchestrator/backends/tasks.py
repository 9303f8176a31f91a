"""The driver's own Dask cluster. It lives in this process and opens no port."""

import itertools
import math
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

import dask
from distributed import Client, SpecCluster, fire_and_forget

from .dask_internals import PortlessScheduler, PortlessWorker, skip_route_look_up
from .dask_log import silenced

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_Promised = tuple[Callable[[], Any], Future[Any]]  # work, and where its answer goes

_CHORE_THREADS = 2
_QUICK = 0.005  # seconds: a chore this short is done sooner than it is handed to Dask
# Tasks stay in this process, so Dask is handed a ticket for each, not a pickle of templates and data.
_WAITING: dict[int, _Promised] = {}
_TICKETS = itertools.count()


def _redeem(ticket: int) -> None:
    if ticket in _WAITING:
        _fulfil(*_WAITING.pop(ticket))


def _fulfil(task: Callable[[], Answer], future: Future[Answer]) -> None:
    try:
        future.set_result(task())
    except Exception as error:
        future.set_exception(error)


def _uninterrupted(work: Callable[[], object]) -> None:
    """Ctrl-C waits until the work is done: a cluster that is half open fills the terminal with tracebacks."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(work).result()


class Tasks:
    """Each slot is one long task, which takes one run after another. Chores, such as staging, go on beside them."""

    def __init__(self, slots: int) -> None:
        self._tickets: list[int] = []
        self._runs: deque[_Promised] = deque()
        self._unused_slots, self._idle_slots, self._news = slots, 0, threading.Condition()
        self._is_open, self._stack = True, ExitStack()
        try:
            _uninterrupted(partial(self._open, slots))
        except BaseException:
            self.close()
            raise

    def _open(self, slots: int) -> None:
        # Dask insists on a folder, but spills nothing here. It goes at once, so that a killed driver leaves none.
        with tempfile.TemporaryDirectory(prefix="ukiyo-") as scratch, ExitStack() as stack:
            quiet = {
                "distributed.admin.tick.interval": "1s",  # it only measures Dask's own delays
                "distributed.scheduler.worker-saturation": math.inf,  # so that a chore never queues behind the slots
                "distributed.worker.profile.enabled": False,
                "distributed.worker.use-file-locking": False,
            }
            stack.enter_context(dask.config.set(quiet))
            stack.enter_context(silenced())
            skip_route_look_up()
            worker = {
                "nthreads": slots + _CHORE_THREADS,
                "protocol": "inproc",
                "memory_limit": 0,
                "local_directory": scratch,
            }
            cluster = SpecCluster(
                scheduler={"cls": PortlessScheduler, "options": {"protocol": "inproc", "dashboard": False}},
                workers={"driver": {"cls": PortlessWorker, "options": worker}},
                silence_logs=False,
            )
            stack.enter_context(cluster)
            self._client = Client(cluster, set_as_default=False)
            stack.callback(self._client.close)
            self._stack = stack.pop_all()

    def start(self, runs: Sequence[Callable[[], Answer]], first: bool = False) -> list[Future[Answer]]:
        """With `first`, they go before the runs that are waiting."""
        futures: list[Future[Answer]] = [Future() for _ in runs]
        with self._news:
            (self._runs.extendleft if first else self._runs.extend)(zip(runs, futures, strict=True))
            opened = min(self._unused_slots, max(0, len(self._runs) - self._idle_slots))
            self._unused_slots -= opened
            self._news.notify(len(runs))
        self._submit([self._keep_slot] * opened)
        return futures

    def each(self, chore: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        """Do a chore for each item, and wait for all. They are done on the spot for as long as they are quick."""
        answers, began = list[Answer](), time.monotonic()
        while len(answers) < len(items) and time.monotonic() - began <= _QUICK * (1 + len(answers)):
            answers.append(chore(items[len(answers)]))
        rest = items[len(answers) :]
        size = max(1, math.ceil(len(rest) / _CHORE_THREADS))
        shares = [rest[start : start + size] for start in range(0, len(rest), size)]
        futures: list[Future[list[Answer]]] = self._submit([partial(list, map(chore, share)) for share in shares])
        return answers + [answer for future in futures for answer in future.result()]

    def _keep_slot(self) -> None:
        while True:
            with self._news:
                self._idle_slots += 1
                self._news.wait_for(lambda: self._runs or not self._is_open)
                self._idle_slots -= 1
                if not self._is_open:
                    return
                run = self._runs.popleft()
            _fulfil(*run)

    def close(self) -> None:
        with self._news:
            self._runs.clear()
            self._is_open = False
            self._news.notify_all()
        for ticket in self._tickets:
            _WAITING.pop(ticket, None)
        _uninterrupted(self._stack.close)

    def _submit(self, tasks: Sequence[Callable[[], Answer]]) -> list[Future[Answer]]:
        futures: dict[int, Future[Answer]] = {next(_TICKETS): Future() for _ in tasks}
        _WAITING.update(zip(futures, zip(tasks, futures.values(), strict=True), strict=True))
        self._tickets += futures
        if futures:
            keys = [f"task-{ticket:09}" for ticket in futures]
            fire_and_forget(self._client.map(_redeem, list(futures), key=keys))
        return list(futures.values())
