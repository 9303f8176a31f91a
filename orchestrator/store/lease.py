"""One driver for each campaign, across hosts and without file locks.

Leases are numbered files, and the highest number counts. To take over, a driver creates the next number,
which only one can. An empty file is a lease that was given back. A holder on this host is alive if its process
is; one elsewhere is alive while it keeps touching its file.
"""

import json
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import UkiyoError
from . import durable

HEARTBEAT = 5.0
STALE = 60.0


class Busy(UkiyoError):
    """Another driver holds the campaign."""


def holder(root: Path) -> dict[str, Any] | None:
    """The driver that is running this campaign, if one is."""
    path = _file(root, _latest(root))
    if not (record := durable.read_json(path)):
        return None
    try:
        record["seen"] = path.stat().st_mtime
    except FileNotFoundError:  # taken over this instant
        return holder(root)
    if record["host"] != os.uname().nodename:
        return record if time.time() - record["seen"] < STALE else None
    is_a_copy = record["directory"] != root.stat().st_ino
    return None if is_a_copy or _birth(record["pid"]) != record["birth"] else record


@contextmanager
def hold(root: Path, patience: float = 0.0) -> Iterator[Callable[[], None]]:
    """Take the lease, waiting `patience` seconds for a live holder. Gives a check that raises once it is lost."""
    number = _acquire(root, patience)
    path, released = _file(root, number), threading.Event()

    def beat() -> None:
        while not released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(path)

    def check() -> None:
        if _latest(root) != number:
            raise Busy(f"{root}: was moved or taken over by another driver, so this one stops; nothing is lost")

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield check
    finally:
        released.set()
        with suppress(OSError):
            os.truncate(path, 0)  # needs no free space


def _acquire(root: Path, patience: float) -> int:
    (root / "lease").mkdir(exist_ok=True)
    me = {"host": os.uname().nodename, "pid": os.getpid(), "birth": _birth(os.getpid())}
    record = json.dumps(me | {"directory": root.stat().st_ino}).encode()
    deadline, first_seen = time.monotonic() + patience, None
    while True:
        number = _latest(root) + 1
        if (other := holder(root)) is None:
            if durable.create(_file(root, number), record) and _latest(root) == number:
                _file(root, number - 1).unlink(missing_ok=True)
                return number
            continue
        if first_seen is None and other["host"] != me["host"]:
            logging.getLogger("ukiyo").info(f"waiting to see whether the driver on {other['host']} is alive")
        first_seen = first_seen or other["seen"]
        surely_alive = other["host"] == me["host"] or other["seen"] != first_seen
        if surely_alive and time.monotonic() >= deadline:
            raise Busy(
                f"{root}: is already being run, by process {other['pid']} on {other['host']}; "
                "watch it with `ukiyo status`, or stop it with `ukiyo cancel`"
            )
        time.sleep(0.1)


def _file(root: Path, number: int) -> Path:
    return root / "lease" / str(number)


def _latest(root: Path) -> int:
    try:
        return max((int(entry.name) for entry in (root / "lease").iterdir() if entry.name.isdigit()), default=0)
    except FileNotFoundError:
        return 0


def _birth(pid: int) -> str | None:
    """What tells a live process from a later one with the same id; None if there is none."""
    if Path("/proc/self/stat").exists():  # ticks since boot, which setting the clock does not move
        try:
            state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        except OSError:
            return None
        return None if state in "ZX" else fields[18]
    import psutil

    with suppress(psutil.Error):
        if (process := psutil.Process(pid)).status() != psutil.STATUS_ZOMBIE:
            return str(process.create_time())
    return None
