"""An attempt as processes on this host: start it or adopt it, wait for it, and leave nothing of it running."""

import os
import subprocess
import threading
import time
from contextlib import suppress

import psutil

from ..store.attempts import Attempt, Cause, Claim, Request
from ..store.lease import STALE
from .launch import WRAPPER, wrapper_command

_CLAIMING = 3.0  # seconds that a claim may stay empty while its owner writes it


def see_through(
    attempt: Attempt,
    request: Request | None,
    slot: int = 0,
    closed: threading.Event | None = None,
    keep_output: bool = False,
) -> None:
    """Start the attempt unless it has been claimed, so that this is safe to call twice, and wait for its end."""
    if request and attempt.claim() is None:
        output = None if keep_output else subprocess.DEVNULL
        subprocess.call(
            wrapper_command(request),
            cwd=attempt.directory,
            env=os.environ | {"UKIYO_SLOT": str(slot)},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    closed = closed or threading.Event()
    pause = 0.02
    while attempt.outcome() is None and alive(attempt):
        if closed.wait(pause := min(1.2 * pause, 1.0)):
            return
    clear_away(attempt)


def alive(attempt: Attempt) -> bool:
    if (claim := attempt.claim()) is None:
        return False
    if not claim.pid:
        return time.time() - claim.time < _CLAIMING
    if claim.host != os.uname().nodename:
        return time.time() - attempt.last_sign_of_life() < STALE
    return _is_wrapper(claim.pid, attempt)


def clear_away(attempt: Attempt) -> None:
    """If the wrapper died before it could, end the solver's processes, see them gone, and record the loss."""
    if attempt.outcome():
        return
    claim, deadline = attempt.claim(), time.monotonic() + 10
    while claim and claim.pid and (strays := _processes_of(claim, attempt)) and time.monotonic() < deadline:
        for process in strays:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)
    attempt.declare_ended(Cause.LOST)


def _is_wrapper(pid: int, attempt: Attempt) -> bool:
    """A process id can be reused, and a copied campaign names the processes of its original."""
    try:
        process = psutil.Process(pid)
        return WRAPPER in " ".join(process.cmdline()) and attempt.directory.samefile(process.cwd())
    except (psutil.Error, OSError):
        return False


def _processes_of(claim: Claim, attempt: Attempt) -> list[psutil.Process]:
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            environment = process.environ()
            if environment.get("UKIYO_TOKEN") == claim.token and attempt.directory.samefile(
                environment.get("UKIYO_RUN", "/")
            ):
                found.append(process)
    return found
