"""Detached campaigns."""

import shutil
import subprocess
from contextlib import suppress

import psutil
from rig import HOLD, Rig, queued
from support import eventually, ukiyo, ukiyo_json

from ukiyo import Campaign


def finish(rig):
    eventually(lambda: rig.status()["state"] != "running", 120)
    assert rig.status()["state"] == "finished", rig.status()["reason"]
    eventually(lambda: not queued())


def outside_slurm(rig):
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if str(rig.folder) in " ".join([process.cwd(), *process.cmdline()]):
                found += [process] * ("SLURM_JOB_ID" not in process.environ() and "slurm" not in process.name())
    return found


def test_a_detached_campaign_retries_and_finishes_with_no_process_outside_slurm(on_slurm):
    rig = on_slurm(f"{HOLD}; [ $run.$attempt != 2.3.1 ] || exit 1", iterations=2)
    assert "Detached" in ukiyo("run", rig.file, "--detach").stdout
    status = ukiyo_json("status", rig.directory)
    assert (status["state"], status["driver"], outside_slurm(rig)) == ("running", "detached", [])
    rig.go()
    finish(rig)
    rig.assert_undisturbed()
    assert rig.causes() == [("2.3", "solver_error")]


def test_a_broken_chain_is_noticed_and_mended(on_slurm):
    rig = on_slurm(HOLD, iterations=2)
    Campaign.create(rig.file).detach()
    subprocess.run(["scancel", "--name", next(name for name in queued() if "driver" in name)], check=True)
    status = ukiyo_json("status", rig.directory)
    assert (status["state"], status["driver"]) == ("paused", "dead") and "chain" in status["reason"]
    for _ in range(2):  # the second finds the chain whole, and must not fork it
        assert "Detached" in ukiyo("resume", rig.directory).stdout
        assert sum("driver" in name for name in queued()) == 1
    rig.go()
    finish(rig)
    rig.assert_undisturbed()
    assert rig.ledger("start").total() == 10


def test_cancel_empties_the_queue_and_a_foreground_driver_can_take_over(on_slurm):
    rig = on_slurm(HOLD, "retries = 0")
    Campaign.create(rig.file).detach()
    ukiyo("cancel", rig.directory)
    assert (rig.status()["state"], queued()) == ("cancelled", [])
    Campaign(rig.directory).detach()
    rig.go()
    assert ukiyo_json("resume", rig.directory, "--no-detach")["runs"] == 5
    rig.assert_undisturbed()


def test_where_compute_nodes_may_not_submit_it_says_so_and_names_the_alternative(on_slurm, shim):
    shim("sbatch", 'grep -qz ^SLURM_JOB_ID= /proc/$PPID/environ && { echo "Access/permission denied" >&2; exit 1; }')
    rig = on_slurm(iterations=2)
    Campaign.create(rig.file).detach()
    eventually(lambda: rig.status()["state"] == "paused")
    assert "permission denied" in (reason := rig.status()["reason"]) and "--no-detach" in reason
    Campaign(rig.directory).run()
    rig.assert_undisturbed()


def test_detach_needs_the_slurm_backend(tmp_path):
    assert "--backend slurm" in ukiyo("run", Rig(tmp_path).file, "--detach", expect=2).stderr


def test_cancelling_a_copy_leaves_the_originals_chain_whole(on_slurm, tmp_path):
    rig = on_slurm(HOLD)
    Campaign.create(rig.file).detach()
    rig.await_starts(5)
    copy = Campaign(shutil.copytree(rig.directory, tmp_path / "copy"))
    copy.cancel()
    rig.go()
    finish(rig)
    rig.assert_undisturbed()
