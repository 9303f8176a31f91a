import asyncio
import ipaddress
import re
import stat
import subprocess

import psutil
import pytest
from distributed import Security
from distributed.comm import connect
from rig import HOLD, queued
from support import eventually, ukiyo

from ukiyo import Paused
from ukiyo.backends.slurm import pool, watcher
from ukiyo.store.attempts import Attempt


def test_workers_keep_their_jobs_across_iterations_and_leave_nothing_behind(on_slurm):
    rig = on_slurm(execution="workers = 2", backend="slurm-pool", iterations=3)
    rig.run()
    rig.assert_undisturbed()
    assert len(list(rig.directory.glob("jobs/*pool*.json"))) == 2
    assert not queued() and not list(rig.directory.glob("jobs/keys-*"))


def test_the_scheduler_admits_only_holders_of_the_private_key(on_slurm):
    rig = on_slurm(HOLD, "workers = 1", backend="slurm-pool")
    with rig.spawn() as driver:
        rig.await_starts(1)
        [keys] = rig.directory.glob("jobs/keys-*")
        assert [stat.S_IMODE(path.stat().st_mode) for path in (keys, keys / "key")] == [0o700, 0o600]
        listening = [c for c in psutil.Process(driver.pid).net_connections() if c.status == "LISTEN"]
        assert listening and all(ipaddress.ip_address(c.laddr.ip).is_loopback for c in listening)

        address = re.search(r"tls://\S+", next(rig.directory.glob("jobs/*pool*.sh")).read_text())[0]
        own, key = str(keys / "certificate"), str(keys / "key")
        stranger = Security.temporary()
        stranger.tls_ca_file = own  # it trusts the scheduler, but has no key that the scheduler trusts

        async def greet(security):
            (await connect(address, timeout=2, **security.get_connection_args("client"))).abort()

        asyncio.run(greet(Security(tls_ca_file=own, tls_client_cert=own, tls_client_key=key)))
        with pytest.raises(OSError):
            asyncio.run(greet(stranger))
        rig.go()
        assert driver.wait() == 0


def test_no_run_starts_on_a_worker_that_lacks_the_time_for_it(on_slurm, monkeypatch):
    monkeypatch.setattr(pool, "_MARGIN", 45.0)  # of a 120 s job, leaves the first 15 s for starting a 60 s run
    rig = on_slurm("[ $run != 1.0 ] || sleep 15", "workers = 1", 'walltime = "1m"\npool_walltime = "2m"', "slurm-pool")
    rig.run()
    first, *others = (run["job_id"] for run in rig.status()["runs"])
    assert first not in others and rig.causes() == []
    rig.assert_undisturbed()


def test_a_run_outlives_its_killed_worker_which_is_replaced(on_slurm):
    rig = on_slurm(f'[ $run != 1.0 ] || {{ echo $$ >"$folder/pid"; {HOLD}; }}', "workers = 1", backend="slurm-pool")
    with rig.spawn() as driver:
        pid = eventually(lambda: (rig.folder / "pid").exists() and (rig.folder / "pid").read_text())
        next(p for p in psutil.Process(int(pid)).parents() if "distributed.cli.dask_worker" in p.cmdline()).kill()
        eventually(lambda: rig.ledger("finish").total() == 4)
        rig.go()
        assert driver.wait() == 0
    rig.assert_undisturbed()
    assert rig.ledger("start").total() == 5 and not queued()


def test_a_resumed_pool_shows_nothing_of_dasks_own_log(on_slurm):
    """It adopts a run before the driver's own cluster starts, so the two clusters close out of order."""
    rig = on_slurm(f"[ $run != 1.4 ] || {HOLD}", "workers = 1", backend="slurm-pool", iterations=2)
    with rig.spawn() as driver:
        rig.await_starts(5)
        driver.kill()
    rig.go()
    assert "distributed" not in ukiyo("resume", rig.directory, afresh=True).stderr
    rig.assert_undisturbed()


def test_an_attempt_that_cannot_start_leaves_its_worker_to_the_next_run(on_slurm, shim):
    no_room = "[[ $PWD != */member-001-attempt-1 ]] || { trap '' XFSZ; ulimit -f 0; }"  # so its claim stays empty
    shim("bash", no_room)
    rig = on_slurm("[ $run != 1.2 ] || sleep 2", "workers = 1", backend="slurm-pool")
    rig.run()
    rig.assert_undisturbed()
    assert rig.causes() == [("1.1", "lost")]
    assert len(list(rig.directory.glob("jobs/*pool*.json"))) == 1


def test_giving_up_on_a_failed_run_spares_the_next_run_in_its_job(on_slurm, shim, monkeypatch):
    monkeypatch.setattr(watcher, "UNKNOWN_STATE_DEADLINE", 0.5)
    monkeypatch.setattr(watcher, "STALE", 0.5)
    shim("squeue", '$real "$@" | sed s/RUNNING/HIBERNATING/; exit')
    hook = "[ $run.$attempt != 1.1.1 ] || exit 5\n[ $run != 1.2 ] || sleep 6"
    rig = on_slurm(hook, "workers = 1", backend="slurm-pool")
    rig.run()
    rig.assert_undisturbed()
    assert [run for run, _ in rig.causes()] == ["1.1"]


def test_a_pool_that_never_starts_is_reported_with_its_jobs_log(on_slurm):
    rig = on_slurm(execution="workers = 2", settings='setup = "echo no such module; exit 1"', backend="slurm-pool")
    with pytest.raises(Paused, match=r"(?s)the pool does not start.*no such module"):
        rig.run()
    eventually(lambda: not queued())


def test_a_worker_that_is_slow_to_close_does_not_outlive_its_cancelled_job(on_slurm):
    rig = on_slurm(HOLD, "workers = 1", backend="slurm-pool")
    with rig.spawn() as driver:
        job = rig.running("1.0")["job_id"]
        wrapper = psutil.Process(Attempt.at(rig.directory / "iterations/001", 0, 1).claim().pid)
        worker = wrapper.parent()
        driver.terminate()
        assert driver.wait() == 130
    subprocess.run(["scancel", job], check=True)
    eventually(lambda: not queued())
    eventually(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, 5)
