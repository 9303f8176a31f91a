"""Records arrive late. No verdict rests on the absence of a file that may still appear."""

import os
import subprocess
import sys
import time

import pytest
from rig import HOLD, queued, slurm_says
from support import UKIYO, eventually, require

from ukiyo.slurm.late_files import cached_view

CACHE = 40  # seconds, as on NFS


@pytest.fixture
def cached(tmp_path):
    """The words to put before a command, to run it on a login node that caches the test's folder."""
    require("bindfs", "unshare", "nsenter")
    with cached_view(tmp_path, CACHE) as prefix:
        yield prefix


@pytest.mark.parametrize("how", ["slurm", "slurm --detach", "slurm-pool"])
def test_behind_a_cache_every_run_is_solved_once(on_slurm, cached, how):
    rig = on_slurm(f"{HOLD}; [ $run.$attempt != 2.3.1 ] || exit 1", "workers = 2" * ("pool" in how), iterations=2)
    with subprocess.Popen([*cached, UKIYO, "run", rig.file, "--backend", *how.split()]) as driver:
        rig.await_starts(1)
        # The user looks for the results too early, and so plants misses of which the driver knows nothing.
        look = 'for run in "$0"/iterations/001/member-*; do cat "$run/out" "$run/.ukiyo/outcome"; done'
        subprocess.run([*cached, "bash", "-c", look, rig.directory], capture_output=True)
        rig.go()
        assert driver.wait() == 0
    eventually(lambda: rig.status()["state"] != "running", 120)
    rig.assert_undisturbed()
    assert (rig.ledger("start").total(), rig.causes()) == (11, [("2.3", "solver_error")])
    assert "10 runs done" in subprocess.check_output([*cached, UKIYO, "status", rig.directory], text=True)


def test_a_remembered_miss_and_a_remembered_size_are_overruled(tmp_path, cached):
    script = """if True:
        from pathlib import Path
        from ukiyo.store import fresh
        missing, short = Path("folder/missing"), Path("short")
        print(missing.exists(), short.read_bytes(), flush=True)
        input()
        print(missing.exists(), short.read_bytes(), fresh.read(missing), fresh.read(short))
    """
    (tmp_path / "short").touch()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*cached, sys.executable, "-c", script], cwd=tmp_path, text=True, **pipes) as reader:
        assert reader.stdout.readline() == "False b''\n"
        (tmp_path / "folder").mkdir()
        (tmp_path / "folder/missing").write_text("here")
        (tmp_path / "short").write_text("long")
        assert reader.communicate("\n")[0] == "False b'' b'here' b'long'\n"


def withhold(rig, *names):
    """A server that is late itself: run 1.1 ends, and these files of it are out of sight until `show` is called."""
    attempt = rig.directory / "iterations/001/member-001-attempt-1"
    with rig.spawn() as driver:
        rig.await_starts(5)
        driver.kill()
    rig.go()
    eventually(lambda: not queued())
    places = {attempt / name: rig.folder / f"hidden-{number}" for number, name in enumerate(names)}
    for path, hidden in places.items():
        path.rename(hidden)
    return lambda: [hidden.replace(path) for path, hidden in places.items()]


@pytest.mark.parametrize("records", [["outcome"], ["started", "outcome"]])
def test_a_completed_job_is_waited_for_far_beyond_output_wait_claimed_or_not(on_slurm, records):
    rig = on_slurm(HOLD, "retries = 0")
    show = withhold(rig, *(f".ukiyo/{name}" for name in records))
    with rig.spawn() as driver:
        eventually(lambda: [run["state"] for run in rig.status()["runs"]].count("done") == 4)
        time.sleep(5)
        show()
        assert driver.wait() == 0, driver.stdout.read()
    rig.assert_undisturbed()
    assert (rig.ledger("start").total(), rig.causes()) == (5, [])


def test_a_success_that_shows_after_the_retry_has_begun_is_taken_and_the_retry_is_stopped(on_slurm):
    rig = on_slurm(f"{HOLD}; [ $attempt = 1 ] || sleep 600", "retries = 1")
    show = withhold(rig, "out")
    with rig.spawn() as driver:
        rig.await_starts(6)
        show()
        assert driver.wait() == 0, driver.stdout.read()
    assert rig.causes() == [("1.1", "cancelled")] and not queued()
    rig.assert_undisturbed()
    (rig.directory / "checkpoints/001.h5").unlink()  # the records alone must tell which attempt counts
    rig.assert_undisturbed()


def test_the_long_wait_does_not_begin_again_with_each_driver(on_slurm):
    rig = on_slurm(HOLD)
    withhold(rig, ".ukiyo/outcome")
    for record in rig.directory.glob("iterations/001/member-001-attempt-1/.ukiyo/*"):
        os.utime(record, (time.time() - 3600,) * 2)
    with rig.spawn() as driver:
        assert driver.wait(60) == 0
    assert rig.causes() == [("1.1", "lost")]


def test_the_state_of_a_requeued_job_says_nothing_of_its_first_run(on_slurm):
    rig = on_slurm(f"[ $run.$attempt != 1.0.1 ] || {HOLD}", "workers = 1", 'directives = ["--requeue"]', "slurm-pool")
    with rig.spawn() as driver:
        job = rig.running("1.0")["job_id"]
        driver.kill()
    subprocess.run(["scontrol", "requeue", job], check=True)
    eventually(lambda: slurm_says("squeue", "-h", "-j", job, "-O", "State:,RestartCnt:") == "RUNNING1")
    for name in ("ending", "outcome"):  # as if its wrapper had been killed outright
        (rig.directory / "iterations/001/member-000-attempt-1/.ukiyo" / name).unlink(missing_ok=True)
    with rig.spawn() as driver:
        assert driver.wait(100) == 0
    rig.assert_undisturbed()
    assert rig.causes() == [("1.0", "preemption")]
