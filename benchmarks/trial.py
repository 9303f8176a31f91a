"""One campaign under fire, and its user, who does nothing but start it again whenever it has stopped."""

import json
import os
import re
import shutil
import subprocess
import sysconfig
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import ledger
import psutil
from audit import Blow, audit
from lanes import Lane
from ledger import Flag

from ukiyo.slurm import processes
from ukiyo.store import jobs, lease
from ukiyo.store.attempts import Attempt
from ukiyo.store.directory import Store

UKIYO = str(Path(sysconfig.get_path("scripts"), "ukiyo"))
DELIVERY = 3.0  # seconds that SLURM may take to signal a job's processes
STALL = 6  # seconds; ukiyo cannot tell a suspension of 4 s or less from a busy node, so this must be longer
MARKED_STATUS, MARKED_MESSAGE = 75, "no licence is free"  # the signs of an outage that the campaign file marks
# Faults come far faster than in life, so a run may need more than the default two retries.
_EXECUTION = f"""\
retries = 20
output_wait = "3s"
stall = "{STALL}s"

[execution.outage]
statuses = [{MARKED_STATUS}]
patterns = ["{MARKED_MESSAGE}"]"""
# On `slurm`, an iteration's five runs start together. Elsewhere some wait, and each pool worker is costly to start.
_WORKERS = {"local": 2, "slurm": ledger.RUNS_AN_ITERATION, "slurm-pool": 2}
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}  # idle threads would use a fifth of the CPU time of each start of ukiyo
_MARK = "FAULT_TRIAL"  # in the environment of all that a trial starts, through SLURM too


class CommandFailed(Exception):
    """One of the user's commands that should always work did not."""


class Trial:
    def __init__(self, lane: Lane, number: int, iterations: int, seconds: float) -> None:
        self.lane, self.detached = lane, lane.name == "detached"
        self.folder, self.store = lane.folder / str(number), Store(lane.disk / str(number))
        backend = "slurm" if self.detached else lane.name
        execution = f'backend = "{backend}"\nworkers = {_WORKERS[backend]}\n{_EXECUTION}'
        self._file = ledger.write_campaign(self.folder, iterations, seconds, execution)
        own = {"SLURM_CONF": str(lane.sandbox / "slurm.conf"), _MARK: str(self.folder)}
        self._environment = os.environ | _ONE_THREAD | own
        self._ukiyo = [*lane.cache.prefix, UKIYO] if lane.cache else [UKIYO]
        self.variants: Counter[str] = Counter()  # of the faults that landed, where a kind has several
        self.blows: list[Blow] = []
        self.said: list[str] = []  # by each driver that has ended
        self.driver: subprocess.Popen[str] | None = None

    def spawn(self) -> subprocess.Popen[str]:
        command = [*self._ukiyo, "run", str(self._file), "--dir", str(self.store.root)]
        if self.detached:
            command.append("--detach")
        pipe, both = subprocess.PIPE, subprocess.STDOUT
        # Linux may share CPU time out by session. Each job has its own, so drivers that shared one would starve.
        return subprocess.Popen(
            command, env=self._environment, stdout=pipe, stderr=both, text=True, start_new_session=True
        )

    def reap(self, driver: subprocess.Popen[str]) -> str:
        self.said.append(f"{driver.communicate()[0]}[exit {driver.returncode}]")
        with (self.folder / "drivers.log").open("a") as log:
            print(time.strftime("%T"), self.said[-1], file=log)
        return self.said[-1]

    def tend(self) -> bool:
        """Start a driver if the campaign has stopped. Says whether it is still unfinished."""
        if self.driver:
            if self.driver.poll() is None:
                return True
            self.reap(self.driver)
            self.driver = None
        if self.detached and self.jobs(named="driver"):
            return True
        state = self.ask("status")["state"] if self.store.exists() else "paused"
        if state == "paused":
            self.driver = self.spawn()
        return bool(state != "finished")

    def call(self, *command: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(command, env=self._environment, capture_output=True, text=True)

    def ask(self, command: str) -> dict[str, Any]:
        answer = self.call(*self._ukiyo, command, str(self.store.root), "--json")
        if answer.returncode:
            raise CommandFailed(f"`ukiyo {command}` failed: {answer.stderr}")
        return dict(json.loads(answer.stdout))

    def squeue(self, *options: str) -> list[list[str]]:
        """The fields of each job."""
        listing = self.call("squeue", "--noheader", "--array", *options)
        listing.check_returncode()
        return [line.split() for line in listing.stdout.splitlines()]

    def jobs(self, states: str = "PENDING,RUNNING,SUSPENDED,COMPLETING", named: str = "") -> list[str]:
        if self.lane.name == "local":
            return []
        return [job for job, name in self.squeue(f"--states={states}", "--format=%i %j") if named in name]

    def raise_flag(self, flag: Flag, text: str = "") -> Path:
        """No solver sees a part of the text."""
        draft = self.folder / f"{flag}.draft"
        draft.write_text(text)
        return draft.replace(self.folder / flag)

    @contextmanager
    def flagged(self, flag: Flag, text: str = "") -> Iterator[None]:
        path = self.raise_flag(flag, text)
        try:
            yield
        finally:
            path.unlink()

    def entries(self) -> list[ledger.Entry]:
        return ledger.read(self.folder / "ledger")

    def solving(self) -> list[ledger.Entry]:
        return [entry for entry in self.entries() if not entry.end and self.process(entry.pid)]

    def dead(self) -> frozenset[int]:
        """The process ids of the solvers that have gone without a last line in the ledger."""
        gone = {entry.pid for entry in self.entries() if not entry.end and not self.process(entry.pid)}
        return frozenset(entry.pid for entry in self.entries() if not entry.end and entry.pid in gone)

    def directory_of(self, entry: ledger.Entry) -> Path:
        iteration, member = map(int, entry.run.split("."))
        return Attempt.at(self.store.folder(iteration), member, entry.attempt).directory

    def process(self, pid: int) -> psutil.Process | None:
        """The process, if it is alive and this trial's. No other is ever signalled."""
        with suppress(psutil.Error):
            if (process := psutil.Process(pid)).environ().get(_MARK) == str(self.folder):
                return process
        return None

    def processes(self) -> list[psutil.Process]:
        return [process for pid in psutil.pids() if (process := self.process(pid))]

    def lease_holder(self) -> psutil.Process | None:
        """The driver, once it is at work: to kill one that is still importing would prove nothing."""
        holder = lease.holder(self.store.root)
        return self.process(holder["pid"]) if holder else None

    def inspect(self, undisturbed: dict[str, Any]) -> list[tuple[str, str]]:
        """What is amiss with the finished campaign, each finding with its kind."""
        processes.wait(lambda: not self.jobs() and not self.processes(), 20 if self.detached else 2)  # the last link
        findings = [("left", f"job {job}") for job in self.jobs()]
        findings += [("left", str(process.as_dict(["pid", "cmdline"]))) for process in self.processes()]
        if (result := self.ask("result")) != undisturbed:
            findings.append(("posterior", str(result)))
        links = [self.store.root / f"jobs/{job}.log" for job in self._links()]
        said = self.said + [log.read_text(errors="replace") for log in links if log.exists()]
        findings += [("traceback", text) for text in said if "Traceback" in text]
        clean, used = set(), set()
        for run in self.ask("status")["runs"]:
            key, outcome = (
                (f"{run['iteration']}.{run['member']}", run["attempt"]),
                Path(run["directory"], ".ukiyo/outcome"),
            )
            if run["state"] == "done":
                used.add(key)
            if outcome.exists() and re.fullmatch(r"status=0 \S+ reason=\n", outcome.read_text()):
                clean.add(key)
        return findings + audit(self.entries(), self.blows, clean, used)

    def close(self) -> None:
        """End what is left, and move the campaign beside its ledger, so that the next has the small disk to itself."""
        if left := self.jobs():
            self.call("scancel", *left)
        processes.end(self.processes, grace=1)
        if self.driver:
            self.reap(self.driver)
        if self.store.root.exists():
            shutil.move(self.store.root, self.folder / "campaign")

    def _links(self) -> list[str]:
        return [link.id for link in jobs.submissions(self.store, "driver") if link.id]
