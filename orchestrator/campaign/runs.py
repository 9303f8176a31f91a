"""Get each member's observations: collect what finished, adopt what is running, and launch only the rest."""

import logging
import shutil
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Array
from ..backends.base import Ended
from ..backends.hub import Hub
from ..backends.launch import cores_per_run, write_command
from ..decks.stage import stage
from ..errors import Paused
from ..store.attempts import Attempt, Cause, Limits, Request, Verdict
from ..store.directory import Store
from ..store.members import Members
from . import retries, verdicts
from .setup import Setup

log = logging.getLogger("ukiyo")


class Runs:
    """The runs of one iteration. All that it knows, it read from the campaign directory."""

    def __init__(self, store: Store, setup: Setup, hub: Hub, iteration: int, attend: Callable[[], None]) -> None:
        """`attend` is called between waits, and raises if the driver must stop."""
        self._store, self._setup, self._hub, self._iteration, self._attend = (
            store,
            setup,
            hub,
            iteration,
            attend,
        )
        self._execution = setup.config.execution
        self._members = Members(store, iteration)
        self._attempts = store.attempts(iteration)
        self._outputs: dict[int, Array | retries.Stop] = {}
        self._unread: list[Ended] = []  # ended cleanly, but their outputs have yet to appear

    def outputs(self, points: Array) -> Array:
        """(J, N) parameters -> (J, Ny) observations, with a row of NaN for each run that was given up."""
        rows = self.finish(points)
        if any(row is retries.Stop.PAUSE for row in rows):
            raise Paused("a run keeps failing")
        failed = np.full(len(self._setup.problem.data), np.nan)
        return np.array([failed if isinstance(row, retries.Stop) else row for row in rows])

    def finish(self, points: Array) -> list[Array | retries.Stop]:
        """For each point, its observations or why there are none."""
        members = self._members.enrol(points)
        self._members.save()
        self._settle(sorted(set(members) - self._outputs.keys()), self._advance)
        return [self._outputs[member] for member in members]

    def given_up(self) -> list[Attempt]:
        """The last attempt of each run that ran out of retries."""
        return [self._attempts[m][-1] for m, row in sorted(self._outputs.items()) if isinstance(row, retries.Stop)]

    def stop(self) -> None:
        """End every attempt in flight, at no cost in retries. One that has finished is collected."""
        flying = {attempt: request for attempt in self._unjudged() if (request := attempt.request())}
        for attempt in flying:
            if attempt.outcome() is None:
                attempt.forgive()
                attempt.stop()
        self._hub.follow({attempt: request.backend for attempt, request in flying.items()})
        self._settle([], lambda _: None)

    def _unjudged(self) -> list[Attempt]:
        return [attempts[-1] for attempts in self._attempts.values() if attempts and not attempts[-1].verdict()]

    def _settle(self, members: list[int], advance: Callable[[list[int]], None]) -> None:
        began = time.monotonic()
        while True:
            self._attend()
            advance(members)
            if not self._hub.busy and not self._unread:
                return
            patience = min(0.05 + (time.monotonic() - began) / 50, 2.0)
            if not self._hub.busy:
                time.sleep(patience)
            members = self._judge(self._hub.collect(patience))

    def _advance(self, members: list[int]) -> None:
        """Take each member one step: to its observations, to an attempt in flight, or to giving up."""
        follow, launch = {}, {}
        for member in members:
            attempts = self._attempts[member]
            if attempts and not attempts[-1].request() and not attempts[-1].claim():
                shutil.rmtree(attempts.pop().directory)  # the last driver died while staging it
            if attempts and (backend := self._in_flight(attempts[-1])):
                follow[attempts[-1]] = backend
            elif attempts and (row := self._success(attempts[-1])) is not None:
                self._outputs[member] = row
            elif isinstance(decision := retries.decide(attempts, self._execution), Limits):
                launch[Attempt.at(self._store.folder(self._iteration), member, len(attempts) + 1)] = decision
            else:
                self._outputs[member] = decision
        if launch:
            self._hub.tasks.each(lambda attempt: self._stage(attempt, launch[attempt]), list(launch))
        self._hub.follow(follow | dict.fromkeys(launch, self._execution.backend))

    def _in_flight(self, attempt: Attempt) -> str | None:
        """The backend that has the attempt, if it has no verdict yet."""
        if attempt.verdict():
            return None
        backend = request.backend if (request := attempt.request()) else "local"
        if not attempt.claim() and (backend != self._execution.backend or self._is_outdated(attempt)):
            attempt.forgive()
            attempt.stop()
        return backend

    def _is_outdated(self, attempt: Attempt) -> bool:
        """It has not started, and the user has since changed the limits that it was staged with."""
        request = attempt.request()
        return bool(request and request.limits != retries.decide(self._attempts[attempt.member][:-1], self._execution))

    def _success(self, attempt: Attempt) -> Array | None:
        if (verdict := attempt.verdict()) is None or verdict.cause:
            return None
        if (row := verdicts.observations(attempt, self._setup.observe)) is None:
            log.warning(f"{attempt}: its observations and its output files have been deleted")
            attempt.forgive()
            attempt.save(Verdict(Cause.LOST, "it succeeded, but its files were deleted"))
        return row

    def _stage(self, attempt: Attempt, limits: Limits) -> None:
        config, values = self._setup.config, self._setup.values(self._members.points[attempt.member])
        decks = self._setup.decks.render(values)
        attempt.directory.mkdir()
        attempt.record("").mkdir()
        self._attempts[attempt.member].append(attempt)
        stage(attempt.directory, config.model, self._setup.files, decks)
        write_command(attempt, config)
        execution, cores = self._execution, cores_per_run(config)
        attempt.save(Request(values, execution.backend, cores, time.time(), stall=execution.stall, **vars(limits)))

    def _judge(self, ended: list[Ended]) -> list[int]:
        """Returns the members that now have a verdict."""
        ended, self._unread = self._unread + ended, []
        wait = 0.0 if self._execution.backend == "local" else self._execution.output_wait
        judge = partial(verdicts.judge, observe=self._setup.observe, output_wait=wait)
        members = []
        for end, verdict in zip(ended, self._hub.tasks.each(judge, ended) if ended else [], strict=True):
            if verdict is None:
                self._unread.append(end)
                continue
            members.append(end.attempt.member)
            if verdict.cause and not end.attempt.forgiven:
                log.warning(f"{end.attempt}: {verdict.cause.replace('_', ' ')}: {verdict.detail}")
        return members
