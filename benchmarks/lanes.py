"""The lanes of the fault benchmark, and what each is given: a disk, a SLURM and a login node's file cache."""

import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ukiyo.slurm import sandbox
from ukiyo.slurm.late_files import cached_view

ON_SLURM = ("slurm", "slurm-pool", "detached")
LANES = ("local", *ON_SLURM)
DISK_MEGABYTES = 16  # room for one campaign, and quick to fill
URGENT = "urgent"  # the partition whose jobs preempt the campaign's
_GRACE_SECONDS = 2  # enough for a job whose step was signalled to fail by itself, before SLURM ends it
_PREEMPTION: dict[str, str | list[str]] = {
    "PreemptType": "preempt/partition_prio",
    "PreemptMode": "CANCEL",
    "PartitionName": [f"debug Nodes=ALL Default=YES GraceTime={_GRACE_SECONDS}", f"{URGENT} Nodes=ALL PriorityTier=2"],
}


@dataclass(frozen=True)
class Cache:
    prefix: list[str]  # runs a command behind the cache
    root: Path  # the root directory, as such a command sees it

    def view(self, path: Path) -> Path:
        """The path by which this process reaches a file through the cache."""
        return self.root / path.relative_to("/")


@dataclass(frozen=True)
class Lane:
    """A way to run campaigns, with a SLURM and a disk to itself."""

    name: str  # a backend, or "detached"
    folder: Path
    mounted: bool = False
    cache: Cache | None = None

    @property
    def sandbox(self) -> Path:
        return self.folder / "sandbox"

    @property
    def disk(self) -> Path:
        return self.folder / "disk"


@contextmanager
def open_lane(name: str, folder: Path, mount: bool, cached: bool) -> Iterator[Lane]:
    """Without `mount`, or without the right to, the disk is a plain directory. `local` never has a cache."""
    bare = Lane(name, folder)
    bare.disk.mkdir(parents=True)
    with ExitStack() as stack:
        mounted = mount and _mount_tmpfs(bare.disk)
        if mounted:
            stack.callback(subprocess.run, ["umount", "--lazy", str(bare.disk)], check=True)
        cache = None
        if name in ON_SLURM:
            sandbox.start(bare.sandbox, _PREEMPTION)
            stack.callback(sandbox.stop, bare.sandbox)
            if cached:
                cache = stack.enter_context(_open_cache(bare.disk))
        yield Lane(name, folder, mounted, cache)


def why_no_cache(folder: Path) -> str:
    """Empty if a cache can be mounted on this machine."""
    try:
        with cached_view(folder):
            return ""
    except sandbox.SandboxError as error:
        return str(error)


def _mount_tmpfs(disk: Path) -> bool:
    command = ["mount", "-t", "tmpfs", "-o", f"size={DISK_MEGABYTES}m,mode=700", "ukiyo-faults", str(disk)]
    return subprocess.run(command, capture_output=True).returncode == 0


@contextmanager
def _open_cache(disk: Path) -> Iterator[Cache]:
    """A process waits behind the cache, because /proc then shows the files as that process sees them."""
    with cached_view(disk) as prefix:
        command = [*prefix, "sh", "-c", "echo ready; exec cat"]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True) as window:
            if not (window.stdout and window.stdout.readline()):
                raise sandbox.SandboxError(f"no command starts behind the cache over {disk}")
            yield Cache(prefix, Path(f"/proc/{window.pid}/root"))
