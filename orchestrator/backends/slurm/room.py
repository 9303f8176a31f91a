"""A queue that takes no more of the user's jobs: wait, longer each time, unless waiting cannot help."""

import logging
import time
from contextlib import suppress

from ...errors import Paused
from ...store.directory import Store
from . import queue
from .commands import Outage, QueueFull, Refused

log = logging.getLogger("ukiyo")
_SHORTEST, _LONGEST = 1.0, 60.0  # seconds between submissions
_PROOF = 3  # refusals in a row with nothing queued: a job that has only just ended may still count against a limit


class Room:
    def __init__(self, store: Store, cluster: str) -> None:
        self._store, self._cluster = store, cluster
        self._not_before, self._pause, self._refused_alone = 0.0, _SHORTEST, 0

    def may_try(self) -> bool:
        return time.monotonic() >= self._not_before

    def leave_for(self, seconds: float) -> None:
        self._not_before = time.monotonic() + seconds

    def admitted(self) -> None:
        self._pause, self._refused_alone = _SHORTEST, 0

    def refused(self, error: QueueFull) -> None:
        """SLURM would not take even a single job."""
        self._refused_alone = self._refused_alone + 1 if error.by_policy and self._nothing_is_queued() else 0
        if self._refused_alone >= _PROOF:
            raise Paused(
                "SLURM takes no job, although you have no other in the queue. This account, QOS or partition may be "
                "closed to you, or out of its allowance. Choose another in [execution.slurm], or ask the site's "
                f"support about this message:\n{error}"
            )
        if self._pause == _SHORTEST:
            log.warning(f"the queue takes no more jobs for now; waiting ({error})")
        self.leave_for(self._pause)
        self._pause = min(2 * self._pause, _LONGEST)

    def _nothing_is_queued(self) -> bool:
        with suppress(Outage, Refused):
            return not any(map(queue.is_unfinished, queue.users_jobs(self._store, also=[self._cluster])))
        return False
