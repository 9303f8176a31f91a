import fcntl
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import eventually, require

from ukiyo.slurm.late_files import behind_cache, cached_view
from ukiyo.slurm.sandbox import SandboxError


@pytest.fixture
def shared(tmp_path):
    require("bindfs", "unshare", "nsenter")
    directory = tmp_path / "it's shared, $really"
    (directory / "inner").mkdir(parents=True)
    return directory


def sees(prefix, path, **options):
    return subprocess.run([*prefix, "test", "-e", path], **options).returncode == 0


def mentioning(directory):
    return [each for each in psutil.process_iter(["cmdline"]) if str(directory) in (each.info["cmdline"] or [])]


def test_a_miss_is_remembered_even_from_a_working_directory_inside(shared):
    script = "test -e late; echo $?; read _; test -e late; echo $?; test -e unasked; echo $?; exit 7"
    command = behind_cache(shared, ["sh", "-c", script])
    with subprocess.Popen(command, cwd=shared / "inner", stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"1\n"
        (shared / "inner/late").touch()
        (shared / "inner/unasked").touch()
        assert process.communicate(b"\n")[0].split() == [b"1", b"0"]
    assert process.returncode == 7
    eventually(lambda: not mentioning(shared), seconds=10)


def test_the_process_is_the_command_and_killing_it_ends_the_cache_and_frees_its_lock(shared):
    code = "import fcntl, os; fcntl.flock(file := open('lock', 'w'), fcntl.LOCK_EX); print(os.getpid()); input()"
    command = behind_cache(shared, [sys.executable, "-uc", code])
    with subprocess.Popen(command, cwd=shared, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert int(process.stdout.readline()) == process.pid
        assert mentioning(shared) and str(shared.parent) not in Path("/proc/self/mounts").read_text()
        with (shared / "lock").open() as lock:
            with pytest.raises(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.kill(process.pid, signal.SIGKILL)
            eventually(lambda: not mentioning(shared), seconds=10)
            fcntl.flock(lock, fcntl.LOCK_EX)


def test_commands_in_one_view_share_a_miss(shared):
    with cached_view(shared) as prefix:
        assert not sees(prefix, shared / "late")
        (shared / "late").touch()
        assert not sees(prefix, shared / "late") and not sees(prefix, "late", cwd=shared)
        with subprocess.Popen([*prefix, "sh", "-c", "echo $$"], stdout=subprocess.PIPE) as process:
            assert int(process.stdout.read()) == process.pid
    assert not mentioning(shared)


def test_a_miss_is_forgotten_in_time(shared):
    with cached_view(shared, seconds=0.5) as prefix:
        assert not sees(prefix, shared / "late")
        (shared / "late").touch()
        eventually(lambda: sees(prefix, shared / "late"), seconds=10)


def test_a_job_submitted_from_behind_the_cache_writes_to_the_plain_directory(slurm, shared):
    with cached_view(shared) as prefix:
        assert not sees(prefix, shared / "record")
        subprocess.run([*prefix, "sbatch", "--wrap", "touch record"], cwd=shared, check=True)
        eventually((shared / "record").exists)
        assert not sees(prefix, shared / "record")


def test_a_missing_directory_is_refused(shared):
    with pytest.raises(SandboxError, match="make it"):
        behind_cache(shared / "absent", ["true"])
