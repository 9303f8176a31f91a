"""One attempt at a run: its directory, and the records in its `.ukiyo` folder.

request.json   the driver, when the directory is staged
started        the attempt, before the solver starts; whoever creates this file owns the attempt
outcome        the attempt, when the solver has ended
full           the attempt, if at first there was no room for its outcome
verdict.json   the driver, with observations.npy if the run succeeded
"""

import re
import time
from contextlib import suppress
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import Any, TypeVar

from . import durable

Record = TypeVar("Record", "Request", "Verdict")
PREPARATION = 0  # the iteration whose one member is the run of [prepare]


class Cause(StrEnum):
    SOLVER_ERROR = "solver_error"
    BAD_OUTPUT = "bad_output"
    TIMEOUT = "timeout"
    OUT_OF_MEMORY = "out_of_memory"
    DISK_FULL = "disk_full"
    NODE_FAILURE = "node_failure"
    PREEMPTION = "preemption"
    CANCELLED = "cancelled"
    STALLED = "stalled"
    LOST = "lost"


@dataclass(frozen=True)
class Limits:
    seconds: float | None = None
    megabytes: int | None = None


@dataclass(frozen=True)
class Request:
    parameters: dict[str, float]
    backend: str
    cores: int
    staged: float
    seconds: float | None = None
    megabytes: int | None = None
    stall: float | None = None

    @property
    def limits(self) -> Limits:
        return Limits(self.seconds, self.megabytes)


@dataclass(frozen=True)
class Claim:
    """Who started the attempt. With no pid, nobody did: it was stopped first, or its record was cut short."""

    host: str
    pid: int
    job: str
    time: float
    token: str  # in the environment of every process of the attempt


@dataclass(frozen=True)
class Outcome:
    status: int
    time: float
    reason: str  # why the solver was stopped, if it was: "signal", or a `Cause`

    @property
    def clean(self) -> bool:
        return self.status == 0 and not self.reason


@dataclass(frozen=True)
class Verdict:
    cause: str | None  # None for a success
    detail: str = ""


@dataclass(frozen=True, order=True)
class Attempt:
    iteration: int
    member: int
    number: int
    directory: Path

    @classmethod
    def at(cls, folder: Path, member: int, number: int) -> "Attempt":
        return cls(int(folder.name), member, number, folder / cls.name(member, number))

    @staticmethod
    def name(member: int, number: int) -> str:
        return f"member-{member:03}-attempt-{number}"

    @classmethod
    def parse(cls, directory: Path) -> "Attempt | None":
        match = re.fullmatch(r"member-(\d+)-attempt-(\d+)", directory.name)
        return cls(int(directory.parent.name), int(match[1]), int(match[2]), directory) if match else None

    def __str__(self) -> str:
        if self.iteration == PREPARATION:
            return f"the preparation, attempt {self.number}"
        return f"iteration {self.iteration}, member {self.member}, attempt {self.number}"

    @property
    def log(self) -> Path:
        return self.directory / "ukiyo.log"

    def record(self, name: str) -> Path:
        return self.directory / f".ukiyo/{name}"

    def request(self) -> Request | None:
        return self._load(Request, "request.json")

    def verdict(self) -> Verdict | None:
        return self._load(Verdict, "verdict.json")

    def save(self, record: Request | Verdict) -> None:
        """Not flushed: what a power cut takes of these is worked out again from the attempt's own records."""
        durable.write_json(self.record(f"{type(record).__name__.lower()}.json"), vars(record), flush=False)

    def claim(self) -> Claim | None:
        if (pairs := self._pairs("started")) is None:
            return None
        if "token" not in pairs:
            return Claim("", 0, "", self.record("started").stat().st_mtime, "")
        return Claim(pairs["host"], int(pairs["pid"]), pairs["job"], float(pairs["time"]), pairs["token"])

    def outcome(self) -> Outcome | None:
        pairs = self._pairs("outcome")
        if not pairs or "reason" not in pairs:
            return None
        return Outcome(int(pairs["status"]), float(pairs["time"]), pairs["reason"])

    def declare_ended(self, cause: Cause) -> None:
        """Write the outcome of an attempt that is known not to be running, unless it has written its own."""
        durable.create(self.record("outcome"), f"status=-1 time={time.time()} reason={cause}\n".encode())

    def last_sign_of_life(self) -> float:
        for name in ("heartbeat", "started"):
            with suppress(FileNotFoundError):
                return self.record(name).stat().st_mtime
        return 0.0

    def stop(self) -> None:
        """Ask the attempt to end, on whichever host it runs. If it has not started, it now never will."""
        self.record("stop").touch()
        if not self.record("started").exists() and durable.create(self.record("started"), b""):
            self.declare_ended(Cause.CANCELLED)

    def drop(self) -> None:
        """Go on without this run."""
        durable.write(self.record("dropped"), b"")

    @property
    def dropped(self) -> bool:
        return self.record("dropped").exists()

    def forgive(self) -> None:
        """Give the run a fresh set of retries, counted from after this attempt."""
        durable.write(self.record("forgiven"), b"")

    @property
    def forgiven(self) -> bool:
        return self.record("forgiven").exists()

    def _pairs(self, name: str) -> dict[str, str] | None:
        try:
            line = self.record(name).read_bytes().decode(errors="replace")
        except FileNotFoundError:
            return None
        return dict(re.findall(r"(\w+)=(\S*)", line)) if line.endswith("\n") else {}

    def _load(self, kind: type[Record], name: str) -> Record | None:
        record: dict[str, Any] | None = durable.read_json(self.record(name))
        if not record:
            return None
        return kind(**{field.name: record[field.name] for field in fields(kind) if field.name in record})


def tail(path: Path, lines: int = 20, limit: int = 1 << 16) -> str:
    """The end of a log of any size, without the control characters that would drive a terminal."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - limit))
            text = file.read(limit).decode(errors="replace")
    except OSError:
        return ""
    return printable("\n".join(text.splitlines()[-lines:]))


def printable(text: str) -> str:
    return re.sub(r"\x1b\[[0-9;]*m|[\x00-\x08\x0b-\x1f\x7f-\x9f]", "", text)
