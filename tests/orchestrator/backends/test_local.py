import os

import psutil
from rig import HOLD, Rig
from support import eventually


def test_the_driver_opens_no_port_and_runs_no_more_solvers_than_there_are_cores(tmp_path):
    rig, cores = Rig(tmp_path, HOLD, iterations=1), min(5, len(os.sched_getaffinity(0)))
    with rig.spawn() as driver:
        try:
            rig.await_starts(cores)
            assert psutil.Process(driver.pid).net_connections("inet") == []
            assert [run["state"] for run in rig.status()["runs"]].count("running") == cores
        finally:
            rig.go()
        assert driver.wait() == 0


def test_an_attempt_whose_wrapper_is_killed_is_lost_and_its_solver_is_ended(tmp_path):
    rig = Rig(tmp_path, f'[ $run.$attempt != 1.0.1 ] || {{ echo $$ >"$folder/pid"; {HOLD}; }}', iterations=1)
    with rig.spawn() as driver:
        pid = eventually(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
        solver = psutil.Process(int(pid))
        next(p for p in solver.parents() if "attempt.sh" in " ".join(p.cmdline())).kill()
        assert driver.wait() == 0
    assert not solver.is_running() or solver.status() == psutil.STATUS_ZOMBIE
    assert rig.causes() == [("1.0", "lost")]
    rig.assert_undisturbed()
