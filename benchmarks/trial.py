"""One campaign under fire, and its user, who does nothing but start it again whenever it has stopped."""

import json
import os
import re
import subprocess
import sysconfig
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ledger
import psutil

from ukiyo.slurm import processes
from ukiyo.store import jobs, lease
from ukiyo.store.directory import Store

UKIYO = str(Path(sysconfig.get_path("scripts"), "ukiyo"))
# Faults come far faster than in life, so a run may need more than the default two retries.
EXECUTION = 'backend = "{backend}"\nworkers = {workers}\nretries = 20\noutput_wait = "3s"'
_MARK = "FAULT_TRIAL"  # in the environment of all that a trial starts, through SLURM too


@dataclass(frozen=True)
class Lane:
    """A way to run campaigns, with a SLURM and a disk to itself."""

    name: str  # a backend, or "detached"
    folder: Path
    mounted: bool

    @property
    def sandbox(self) -> Path:
        return self.folder / "sandbox"

    @property
    def disk(self) -> Path:
        return self.folder / "disk"


class Trial:
    def __init__(self, lane: Lane, number: int, iterations: int, seconds: float) -> None:
        self.lane, self.detached = lane, lane.name == "detached"
        self.folder, self.store = lane.folder / str(number), Store(lane.disk / str(number))
        backend = "slurm" if self.detached else lane.name
        execution = EXECUTION.format(backend=backend, workers=5 if backend == "slurm" else 2)
        self._file = ledger.write_campaign(self.folder, iterations, seconds, execution)
        self._environment = os.environ | {"SLURM_CONF": str(lane.sandbox / "slurm.conf"), _MARK: str(self.folder)}
        self.blows: list[ledger.Blow] = []
        self.said: list[str] = []  # by each driver that has ended
        self.driver: subprocess.Popen[str] | None = None

    def spawn(self) -> subprocess.Popen[str]:
        command = [UKIYO, "run", str(self._file), "--dir", str(self.store.root), *["--detach"] * self.detached]
        pipe, both = subprocess.PIPE, subprocess.STDOUT
        return subprocess.Popen(command, env=self._environment, stdout=pipe, stderr=both, text=True)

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
        answer = self.call(UKIYO, command, str(self.store.root), "--json")
        if answer.returncode:
            raise RuntimeError(f"`ukiyo {command}` failed: {answer.stderr}")
        return dict(json.loads(answer.stdout))

    def jobs(self, states: str = "PENDING,RUNNING,COMPLETING", named: str = "") -> list[str]:
        if self.lane.name == "local":
            return []
        listing = self.call("squeue", "--noheader", "--array", f"--states={states}", "--format=%i %j")
        listing.check_returncode()
        return [line.split()[0] for line in listing.stdout.splitlines() if named in line]

    def entries(self) -> list[ledger.Entry]:
        return ledger.read(self.folder / "ledger")

    def solving(self) -> list[ledger.Entry]:
        return [entry for entry in self.entries() if not entry.end and self.process(entry.pid)]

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
        return findings + ledger.audit(self.entries(), self.blows, clean, used)

    def close(self) -> None:
        processes.end(self.processes, grace=1)
        if self.driver:
            self.reap(self.driver)

    def _links(self) -> list[str]:
        return [link.id for link in jobs.submissions(self.store, "driver") if link.id]
