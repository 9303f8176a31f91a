"""The faults. Each strikes if it finds a live target, and says whether it landed."""

import os
import resource
import time
from collections.abc import Callable
from contextlib import suppress
from random import Random

import psutil
import site_faults
from audit import Blow
from lanes import LANES, ON_SLURM
from trial import DELIVERY, Trial

from ukiyo.slurm import processes, sandbox

Fault = Callable[[Trial, Random], bool]
LATE_FILES = "late files"


def kill_driver(trial: Trial, rng: Random) -> bool:
    return _kill(trial.lease_holder())


def kill_worker(trial: Trial, rng: Random) -> bool:
    """One that has a run, which must survive it."""
    for entry in trial.solving():
        with suppress(psutil.Error):
            for parent in psutil.Process(entry.pid).parents():
                if "distributed.cli.dask_worker" in parent.cmdline():
                    return _kill(trial.process(parent.pid))
    return False


def kill_solver(trial: Trial, rng: Random) -> bool:
    if not (solving := trial.solving()):
        return False
    pid, began = rng.choice(solving).pid, time.time()
    landed = _kill(trial.process(pid))
    trial.blows.append(Blow(f"process {pid}", began, time.time()))
    return landed


def cancel_job(trial: Trial, rng: Random) -> bool:
    """Any that is running: a run's, a pool worker's, or a link of a detached campaign."""
    if not (running := trial.jobs("RUNNING")):
        return False
    _strike(trial, f"job {(job := rng.choice(running))}", "scancel", job)
    return job in trial.jobs("CANCELLED,COMPLETING")


def requeue_job(trial: Trial, rng: Random) -> bool:
    """As an administrator would, overruling the script's --no-requeue."""
    if not (running := trial.jobs("RUNNING")):
        return False
    trial.call("scontrol", "update", f"jobid={(job := rng.choice(running))}", "requeue=1")
    return job in trial.jobs("RUNNING") and _strike(trial, f"job {job}", "scontrol", "requeue", job)


def fail_node(trial: Trial, rng: Random) -> bool:
    if not (solving := trial.solving()):
        return False
    node = rng.choice(solving).node
    landed = _strike(trial, f"node {node}", "scontrol", "update", f"nodename={node}", "state=down", "reason=fault")
    time.sleep(rng.uniform(0.5, 1.5))
    sandbox.start(trial.lane.sandbox)
    return landed


def restart_controller(trial: Trial, rng: Random) -> bool:
    if not trial.jobs("RUNNING"):
        return False
    sandbox.stop_controller(trial.lane.sandbox)
    time.sleep(rng.uniform(0, 4))  # clients give up after 2 or 3 s
    sandbox.start(trial.lane.sandbox)
    return True


def fill_disk(trial: Trial, rng: Random) -> bool:
    """It has landed only if a solver or a driver was refused a write."""
    if not trial.lane.mounted:
        return _limit_file_size(trial)
    if not trial.solving():
        return False

    def refusals() -> int:
        solvers = sum(entry.end == "full" for entry in trial.entries())
        return solvers + sum("No space left" in text for text in trial.said)

    before, filler, until = refusals(), trial.lane.disk / "filler", time.monotonic() + rng.uniform(0.5, 2.5)
    with filler.open("wb", buffering=0) as file:
        while time.monotonic() < until:
            try:
                file.write(bytes(1 << 20))
            except OSError:
                time.sleep(0.01)
                trial.tend()
    filler.unlink()
    return refusals() > before


def truncate_checkpoint(trial: Trial, rng: Random) -> bool:
    """The driver dies with it, as in a power cut, so that the next one has to read the damage."""
    checkpoints = [path for path in sorted(trial.store.root.glob("checkpoints/*.h5")) if path.stat().st_size]
    if not checkpoints or not (_kill(trial.lease_holder()) or (trial.detached and trial.jobs("PENDING", "driver"))):
        return False
    path = rng.choice(checkpoints)
    os.truncate(path, rng.randrange(path.stat().st_size))
    return True


def start_second_driver(trial: Trial, rng: Random) -> bool:
    """One of the two must be refused. A detached campaign is instead taken over, while its chain is alive."""
    if trial.detached:
        return bool(trial.jobs(named="driver")) and "Detached" in trial.reap(trial.spawn())
    if not (first := trial.driver) or first.poll() is not None:
        return False
    second = trial.spawn()
    processes.wait(lambda: first.poll() is not None or second.poll() is not None, 120)
    loser, trial.driver = (first, second) if second.poll() is None else (second, first)
    return "already being run" in trial.reap(loser)


def _limit_file_size(trial: Trial) -> bool:
    if not (driver := trial.lease_holder()):
        return False
    with suppress(psutil.Error):
        driver.rlimit(resource.RLIMIT_FSIZE, (0, 0))
    return processes.wait(lambda: not trial.process(driver.pid), 30) and trial.ask("status")["state"] == "paused"


def _kill(process: psutil.Process | None) -> bool:
    if process is None:
        return False
    try:
        process.kill()
    except psutil.NoSuchProcess:
        return False
    return True


def _strike(trial: Trial, target: str, *command: str) -> bool:
    began, dead = time.time(), trial.dead()
    accepted = trial.call(*command).returncode == 0
    trial.blows.append(Blow(target, began, time.time() + DELIVERY, dead))
    return accepted


FAULTS: dict[str, tuple[Fault, tuple[str, ...]]] = {
    "driver killed": (kill_driver, LANES),
    "pool worker killed": (kill_worker, ("slurm-pool",)),
    "solver killed": (kill_solver, LANES),
    "job cancelled": (cancel_job, ON_SLURM),
    "job requeued": (requeue_job, ON_SLURM),
    "node down": (fail_node, ON_SLURM),
    "controller restarted": (restart_controller, ON_SLURM),
    "disk full": (fill_disk, LANES),
    "checkpoint truncated": (truncate_checkpoint, LANES),
    "two drivers at once": (start_second_driver, LANES),
    LATE_FILES: (site_faults.delay_files, ON_SLURM),
    "broken node": (site_faults.break_node, ON_SLURM),
    "outage": (site_faults.start_outage, LANES),
    "preemption": (site_faults.preempt, ON_SLURM),
    "suspension": (site_faults.suspend, ON_SLURM),
}
