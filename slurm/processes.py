"""Start processes that outlive the caller, recognise them later, and end them."""

import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Daemon:
    """A pid, with the birth that tells its process from any later one with the same number."""

    pid: int
    birth: str

    def process(self) -> psutil.Process | None:
        """The process, if it still runs."""
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(self.pid)
            if self.birth and _birth(self.pid) == self.birth:
                return process
        return None


def spawn(command: Sequence[str], log: Path, environment: Mapping[str, str]) -> Daemon:
    """Start a command in its own session: no child of the caller, and with none of its files."""
    with log.open("ab") as stream:
        shell = subprocess.run(
            ["setsid", "--fork", "/bin/sh", "-c", 'echo $$; exec "$@" >&2', "sh", *command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=stream,
            cwd=log.parent,
            env=environment,
            check=True,
        )
    return identify(int(shell.stdout))


def identify(pid: int) -> Daemon:
    """What is needed to recognise a running process later."""
    return Daemon(pid, _birth(pid))


def matching(test: Callable[[psutil.Process], bool]) -> list[psutil.Process]:
    """The live processes that pass the test, with their descendants."""
    found = set()
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            if test(process := psutil.Process(pid)):
                found.update([process, *process.children(recursive=True)])
    return [process for process in found if _birth(process.pid)]


def end(find: Callable[[], list[psutil.Process]], grace: float) -> list[psutil.Process]:
    """Terminate what `find` gives, kill it after `grace` seconds, and return what survives even that."""

    def signalled_to_death(signal: Callable[[psutil.Process], None]) -> bool:
        processes = find()
        for process in processes:
            with suppress(psutil.Error):
                signal(process)  # psutil refuses a pid that was reused since `find`
        return not processes

    if signalled_to_death(psutil.Process.terminate) or wait(lambda: not find(), grace):
        return []
    wait(lambda: signalled_to_death(psutil.Process.kill), 10)
    return find()


def wait(condition: Callable[[], bool], seconds: float) -> bool:
    """Whether the condition came true in time."""
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True


def _birth(pid: int) -> str:
    """The boot and the tick at which a process began, or "" if it has ended.

    psutil's `create_time` would not do: it moves whenever the clock is set.
    """
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return ""
    state, threads, tick = fields[0], int(fields[17]), int(fields[19])
    if state == b"Z" and threads <= 1:  # until its last thread exits, a zombie still holds its ports
        return ""
    return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()}:{tick}"
