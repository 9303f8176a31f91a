"""A real two-node SLURM on this machine, kept in one folder, to rehearse and test on."""

import fcntl
import ipaddress
import os
import secrets
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil

from . import processes, sandbox_accounting, sandbox_settings
from . import sandbox_files as files
from .sandbox_files import NODES, SLURM_DAEMONS, Record, SandboxError
from .sandbox_programs import check_installed, search_path

__all__ = ["SandboxError", "start", "stop", "stop_controller"]

_PACKAGES = {
    "munged": "munge",
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "sinfo": "slurm-client",
    "setsid": "util-linux",
}
_START_SECONDS = 60


def start(directory: Path, settings: Mapping[str, str | list[str]] = {}, accounting: bool = False) -> Path:
    """Start whichever daemons are not running, and return slurm.conf once both nodes take jobs.

    `settings` add or override keys of slurm.conf, and hold until `stop`. The queue is kept.
    For `PartitionName`, a list adds partitions or redefines those it names, and a string replaces them all.
    `accounting` adds a database, with accounts and enforced limits. It also holds until `stop`.
    """
    check_installed(_PACKAGES | (sandbox_accounting.PACKAGES if accounting else {}))
    files.loopback_address()
    lines = sandbox_settings.parse(settings)
    with _open(directory) as sandbox:
        sandbox.claim()
        record = sandbox.record
        was_running = bool(sandbox.daemons() or sandbox.job_processes())
        previous, had_accounting = record.settings, record.accounting
        try:
            sandbox.start(sandbox_settings.merge(previous, lines), accounting or had_accounting)
        except BaseException as error:
            if not was_running:
                sandbox.end_daemons(*SLURM_DAEMONS)
                sandbox.end_accounting()
                sandbox.end_daemons("munged")
                record.settings, record.accounting = previous, had_accounting
                sandbox.remove_link()
            elif (record.settings, record.accounting) != (previous, had_accounting):
                sandbox.start(previous, had_accounting)
            if lines and isinstance(error, SandboxError):
                raise SandboxError(
                    f"{error}\nThe new settings were not kept. Check them against `man slurm.conf`: "
                    + "; ".join(lines.values())
                ) from None
            raise
        return sandbox.conf


def stop(directory: Path) -> None:
    """Cancel every job, end every process of the sandbox, and forget its queue and accounts. The logs stay."""
    if (directory / "sandbox.json").exists():
        with _open(directory) as sandbox:
            sandbox.stop()


def stop_controller(directory: Path) -> None:
    """Rehearse an outage: jobs run on, clients fail, and `start` brings the controller back."""
    if not (directory / "sandbox.json").exists():
        raise SandboxError(f"{directory} holds no sandbox: make one with `ukiyo sandbox start`")
    with _open(directory) as sandbox:
        sandbox.end_daemons("slurmctld")


class _Sandbox:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.conf = directory / "slurm.conf"
        self.run = directory / "run"
        self.logs = directory / "logs"
        self.record = Record.load(directory)
        self.environment = {"PATH": search_path(), "SLURM_CONF": str(self.conf)}

    def claim(self) -> None:
        """Refuse a folder in which starting would overwrite, or stopping delete, someone else's files."""
        if not (self.directory / "sandbox.json").exists():
            for path in (self.conf, self.directory / "slurmdbd.conf", self.run, self.logs):
                if path.exists():
                    raise SandboxError(f"{path} exists and is no sandbox's: choose an empty folder")

    def start(self, settings: dict[str, str], accounting: bool) -> None:
        record = self.record
        if not (self.daemons() or self.job_processes()):
            record.ports = files.free_ports()
        elif accounting and "slurmdbd" not in record.ports:
            raise SandboxError(f"{self.directory} has no port for accounting: stop the sandbox, then start it again")
        record.link = files.short_link(self.directory, record.link)
        record.settings, record.accounting = settings, accounting
        record.save(self.directory)
        self.logs.mkdir(exist_ok=True)
        self.run.mkdir(mode=0o700, exist_ok=True)  # only who can reach munge's socket can submit

        text = sandbox_settings.apply(files.render("slurm.conf", self.directory, record), settings)
        if not self.conf.exists() or self.conf.read_text() != text:
            self.end_daemons(*SLURM_DAEMONS)
            files.write(self.conf, text)

        self.launch("munged", self.munge_command())
        cluster = sandbox_settings.value_of("ClusterName", settings).lower() or record.cluster
        if accounting:
            self.start_accounting(cluster)
        else:
            self.end_accounting()
        self.launch("slurmctld", ["slurmctld", "-D"])
        for node in NODES:
            self.launch(node, ["slurmd", "-D", "-N", node])
        if not processes.wait(self.nodes_ready, _START_SECONDS):
            raise self.failure("slurmctld", f"saw no two working nodes in {_START_SECONDS} s")
        registered = partial(sandbox_accounting.knows_controller, cluster, self.environment)
        if accounting and not processes.wait(registered, _START_SECONDS):
            raise self.failure("slurmctld", f"did not register with slurmdbd in {_START_SECONDS} s")

    def start_accounting(self, cluster: str) -> None:
        if len(self.daemons("mariadbd", "slurmdbd")) < 2:
            # They would reconnect by themselves, but a restart is quicker.
            self.end_daemons("slurmctld", "slurmdbd")
        run = self.short_run()
        self.environment["MYSQL_UNIX_PORT"] = str(sandbox_accounting.database_socket(run))
        sandbox_accounting.create_database(run, self.environment)
        self.launch("mariadbd", sandbox_accounting.database_command(run))
        # slurmdbd looks for its file beside slurm.conf, and insists that it is private.
        text = files.render("slurmdbd.conf", self.directory, self.record)
        files.write(self.directory / "slurmdbd.conf", text, mode=0o600)
        self.launch("slurmdbd", ["slurmdbd", "-D"])
        sandbox_accounting.enrol(cluster, self.environment)

    def end_accounting(self) -> None:
        self.end_daemons("slurmdbd")
        self.end_daemons("mariadbd")

    def stop(self) -> None:
        if len(self.daemons("munged", "slurmctld")) == 2:
            self.client("scancel", f"--user={os.getuid()}")
            processes.wait(lambda: not processes.matching(self.is_step), 4)
        self.end_daemons(*SLURM_DAEMONS)
        self.confirm_ended(processes.end(self.job_processes, grace=1))
        self.end_accounting()
        self.end_daemons("munged")
        with suppress(FileNotFoundError):
            shutil.rmtree(self.run)
        self.remove_link()
        Record().save(self.directory)

    def remove_link(self) -> None:
        if files.is_own_link(self.directory, self.record.link):
            Path(self.record.link).unlink()
        self.record.link = ""
        self.record.save(self.directory)

    def short_run(self) -> Path:
        """The private folder, by a path that is short enough for a socket."""
        return Path(self.record.link or self.directory) / "run"

    def munge_command(self) -> list[str]:
        run = self.short_run()
        key = run / "munge.key"
        if not key.exists():
            key.touch(mode=0o600)
            key.write_bytes(secrets.token_bytes(128))
        paths = [f"--{kind}-file={run}/munge.{kind}" for kind in ("key", "pid", "seed")]
        # Without --force, munged insists that everyone can reach its socket.
        return ["munged", "--foreground", "--force", f"--socket={run}/munge.socket", *paths]

    def launch(self, name: str, command: list[str]) -> None:
        """Start a daemon unless it runs, and wait until it listens."""
        if not self.daemons(name):
            self.record.daemons[name] = processes.spawn(command, self.logs / f"{name}.out", self.environment)
            self.record.save(self.directory)
        if not processes.wait(lambda: self.listens(name), _START_SECONDS):
            raise self.failure(name, f"did not listen within {_START_SECONDS} s")

    def listens(self, name: str) -> bool:
        for process in self.daemons(name):
            with suppress(psutil.Error):
                sockets = process.net_connections("all")
                if name in ("munged", "mariadbd"):  # on a unix socket
                    return any(each.laddr for each in sockets)
                addresses = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
                if not all(ipaddress.ip_address(address).is_loopback for address in addresses):
                    self.end_daemons(name)
                    raise SandboxError(
                        f"{name} listened on {', '.join(addresses)}, not on loopback only, so it was ended: "
                        "use a SLURM that obeys CommunicationParameters=NoInAddrAny, such as 22.05"
                    )
                return bool(addresses)
            return False
        raise self.failure(name, "exited")

    def nodes_ready(self) -> bool:
        """Whether both nodes take jobs. One that was set down or drained is resumed."""
        if not all(self.listens(name) for name in SLURM_DAEMONS):
            return False
        listing = self.client("sinfo", "--noheader", "--Node", "--format=%N %T")
        states = dict(line.split() for line in listing.splitlines())
        for node, state in states.items():
            if state.startswith(("down", "drain", "fail")):
                self.client("scontrol", "update", f"nodename={node}", "state=resume")
        return all(states.get(node) in ("idle", "mixed", "allocated", "completing") for node in NODES)

    def daemons(self, *names: str) -> list[psutil.Process]:
        """The named daemons that run; with no names, all that run."""
        recorded = [daemon for name, daemon in self.record.daemons.items() if not names or name in names]
        return [process for daemon in recorded if (process := daemon.process())]

    def job_processes(self) -> list[psutil.Process]:
        return processes.matching(lambda process: self.is_step(process) or self.is_in_job(process))

    def is_step(self, process: psutil.Process) -> bool:
        """A job step detaches from slurmd and records no pid, but it keeps its node's log open."""
        logs = [str(self.logs / f"{node}.log") for node in NODES]
        return process.name() == "slurmstepd" and any(file.path in logs for file in process.open_files())

    def is_in_job(self, process: psutil.Process) -> bool:
        """What a job started may detach from its step, but it keeps this sandbox's unique cluster name."""
        variables = process.environ()
        return "SLURMD_NODENAME" in variables and variables.get("SLURM_CLUSTER_NAME") == self.record.cluster

    def end_daemons(self, *names: str) -> None:
        self.confirm_ended(processes.end(lambda: self.daemons(*names), grace=5))

    def confirm_ended(self, survivors: list[psutil.Process]) -> None:
        if survivors:
            pids = ", ".join(str(process.pid) for process in survivors)
            raise SandboxError(f"{self.directory}: could not end processes {pids}: stop it as their owner")

    def client(self, *command: str) -> str:
        """What a SLURM command printed: nothing, if the controller did not answer."""
        with suppress(subprocess.TimeoutExpired):
            return subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=15).stdout
        return ""

    def failure(self, name: str, what: str) -> SandboxError:
        log = self.logs / f"{name}.out"
        tail = log.read_text(errors="replace").splitlines()[-10:]
        return SandboxError("\n  ".join([f"{name} {what}. The end of {log}:", *tail]))


@contextmanager
def _open(directory: Path) -> Iterator[_Sandbox]:
    """The sandbox in a folder, for one caller at a time."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        with (directory / ".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield _Sandbox(directory.resolve())
    except OSError as error:
        raise SandboxError(f"{directory}: {error}: use a folder of your own, on a local disk") from error
