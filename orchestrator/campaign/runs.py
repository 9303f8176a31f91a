"""Get each member's observations: collect what finished, adopt what is running, and launch only the rest."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..arrays import Array
from ..backends.base import Ended
from ..backends.hub import Hub
from ..backends.launch import cores_per_run, write_command
from ..decks.stage import link_prepared, stage
from ..errors import Paused
from ..monitor.fit import verification_store
from ..store.attempts import Attempt, Cause, Limits, Request, Verdict
from ..store.directory import Store
from ..store.members import Members
from . import retries, verdicts
from .budget import Budget
from .setup import Setup

log = logging.getLogger("ukiyo")


class Runs:
    """The runs of one iteration. All that it knows, it read from the campaign directory."""

    def __init__(
        self,
        store: Store,
        setup: Setup,
        hub: Hub,
        iteration: int,
        attend: Callable[[bool], None],
        beside: Store | None = None,
    ) -> None:
        """`attend` is called between waits, told whether the last was idle, and raises if the driver must stop.

        `beside` is another store that spends the same budget; by default, that of the campaign's verification.
        """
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
        self._budget = Budget(store, beside or verification_store(store), setup.config, iteration)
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
        due = sorted(set(members) - self._outputs.keys())
        for judged in self._waits():
            due = self._advance(due + judged + self._reprieved(members))
        if due:
            raise self._budget.exhausted()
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
        for _ in self._waits():
            pass

    def _unjudged(self) -> list[Attempt]:
        open_runs = (attempts for member, attempts in self._attempts.items() if member not in self._outputs)
        return [attempts[-1] for attempts in open_runs if attempts and not attempts[-1].verdict()]

    def _waits(self) -> Iterator[list[int]]:
        """Yields the members that have a new verdict, until nothing is in flight."""
        began, judged, idle = time.monotonic(), list[int](), False
        while True:
            self._attend(idle)
            yield judged
            if not self._hub.busy and not self._unread:
                return
            patience = min(0.05 + (time.monotonic() - began) / 50, 2.0)
            if not self._hub.busy:
                time.sleep(patience)
            judged = self._judge(self._hub.collect(patience))
            idle = not judged and not self._unread

    def _reprieved(self, members: list[int]) -> list[int]:
        """Runs that had been given up, and that `ukiyo retry` has since asked for."""
        given_up = {member for member in members if isinstance(self._outputs.get(member), retries.Stop)}
        reprieved = sorted(member for member in given_up if self._attempts[member][-1].forgiven)
        for member in reprieved:
            del self._outputs[member]
        return reprieved

    def _advance(self, members: list[int]) -> list[int]:
        """Take each member to its observations, to an attempt in flight, or to giving up.

        Returns those that the budget has no room for yet.
        """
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
        affordable = list(launch)[: self._budget.affords(len(launch))]
        self._hub.tasks.each(lambda attempt: self._stage(attempt, launch[attempt]), affordable)
        self._hub.follow(follow | dict.fromkeys(affordable, self._execution.backend))
        return [attempt.member for attempt in list(launch)[len(affordable) :]]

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
        link_prepared(attempt.directory, self._setup.prepared)
        write_command(attempt, config)
        execution, cores = self._execution, cores_per_run(config)
        attempt.save(Request(values, execution.backend, cores, time.time(), stall=execution.stall, **vars(limits)))

    def _judge(self, ended: list[Ended]) -> list[int]:
        """Returns the members that now have a verdict."""
        ended, self._unread = self._unread + ended, []
        wait = 0.0 if self._execution.backend == "local" else self._execution.output_wait
        judge = partial(verdicts.judge, observe=self._setup.observe, output_wait=wait, discard=self._execution.discard)
        members = []
        for end, verdict in zip(ended, self._hub.tasks.each(judge, ended), strict=True):
            if verdict is None:
                self._unread.append(end)
                continue
            members.append(end.attempt.member)
            if verdict.cause and not end.attempt.forgiven:
                log.warning(f"{end.attempt}: {verdict.cause.replace('_', ' ')}: {verdict.detail}")
        return members
