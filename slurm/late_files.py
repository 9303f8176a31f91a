"""Run a command behind a file cache like that of NFS, where files that others write appear late.

The command gets a private mount namespace, in which bindfs covers a directory and the kernel remembers each answer,
even "no such file". Every other process, SLURM's jobs included, sees the plain directory.
"""

import math
import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import psutil

from . import processes
from .sandbox_files import SandboxError
from .sandbox_programs import check_installed

__all__ = ["behind_cache", "cached_view"]

# By default, NFS remembers what it saw of a directory for 30 to 60 s.
DEFAULT_SECONDS = 40

# bindfs ends at once on SIGTERM. This is how long it may take on a busy machine before it is killed.
_END_SECONDS = 5

_PACKAGES = {"bindfs": "bindfs"} | dict.fromkeys(["nsenter", "setpriv", "setsid", "unshare"], "util-linux")

# The scripts are for bash because sh drops exported functions, such as `module`, from the environment.
#
# bindfs stays a child of the process that becomes the command, so the kernel signals it when the command ends. The
# test of $PPID covers a command that was killed before that was arranged. In a session of its own, bindfs does not
# get the command's Ctrl-C. It forwards locks, as NFS does, and for that it needs threads.
_MOUNT_AND_RUN = """
directory=$1 seconds=$2
shift 2
plain=$(stat --format=%d "$directory") || exit
setsid setpriv --pdeathsig TERM bash -c '[ $PPID = $0 ] && exec "$@"' $$ \\
    bindfs -f --no-allow-other --multithreaded --enable-lock-forwarding \\
    -o "negative_timeout=$seconds,attr_timeout=$seconds,entry_timeout=$seconds" "$directory" "$directory" >/dev/null &
while [ "$(stat --format=%d "$directory")" = "$plain" ]; do
    if ! kill -0 $! 2>/dev/null; then
        echo "bindfs could not cover $directory: check that you can read and write /dev/fuse" >&2
        exit 1
    fi
    sleep 0.01
done
cd "$(pwd -P)" && exec "$@"
"""

# The working directory is looked up again inside the namespace, where it may be behind the cache.
_ENTER_AND_RUN = """exec nsenter {options} bash -c 'cd "$0" && exec "$@"' "$(pwd -P)" "$@" """


def behind_cache(directory: Path, command: Sequence[str | Path], seconds: float = DEFAULT_SECONDS) -> list[str]:
    """The arguments that run `command` with a new cache over `directory`, which remembers for `seconds`.

    The process that they start becomes the command, with the same pid. The cache ends when that process does.
    """
    check_installed(_PACKAGES)
    if not directory.is_dir():
        raise SandboxError(f"{directory} is not a directory: make it before you put a cache over it")
    if not (math.isfinite(seconds) and seconds >= 0):
        raise SandboxError(f"a cache cannot remember for {seconds} s: give zero or more seconds")
    if isinstance(command, str) or not command:
        raise SandboxError(f"{command!r} is not a command: give a list of a program and its arguments")
    # An ordinary user may mount only in a user namespace, and must keep the same uid there for SLURM.
    user = [] if _is_root() else ["--map-current-user", "--keep-caps"]
    script = ["bash", "-c", _MOUNT_AND_RUN, "behind_cache", str(directory.resolve()), str(seconds)]
    return ["unshare", "--mount", *user, *script, *map(str, command)]


@contextmanager
def cached_view(directory: Path, seconds: float = DEFAULT_SECONDS) -> Iterator[list[str]]:
    """Keep one cache over `directory`, as a login node does, and give the prefix that runs a command behind it.

    The process that the prefix starts becomes the command, with the same pid.
    """
    # `cat` holds the namespace until its input closes, which also happens if the caller is killed.
    command = behind_cache(directory, ["sh", "-c", "echo ready; exec cat"], seconds)
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, cwd="/", start_new_session=True) as holder:
        if not (holder.stdout and holder.stdout.readline()):
            reason = holder.communicate()[1].decode(errors="replace").strip()
            raise SandboxError(f"no cache over {directory}: it needs FUSE, and root or user namespaces.\n{reason}")
        bindfs = [processes.identify(child.pid) for child in psutil.Process(holder.pid).children()]
        user = "" if _is_root() else " --user --preserve-credentials"
        try:
            yield ["bash", "-c", _ENTER_AND_RUN.format(options=f"--target {holder.pid} --mount{user}"), "cached_view"]
        finally:
            holder.kill()
            processes.end(lambda: [process for each in bindfs if (process := each.process())], _END_SECONDS)


def _is_root() -> bool:
    return os.geteuid() == 0
