"""The faults of a working site: late files, a broken node, an outage, preemption and suspension."""

import math
import os
import time
from contextlib import suppress
from pathlib import Path
from random import Random

import psutil
from audit import Blow
from lanes import URGENT, Cache
from ledger import Entry, Flag
from trial import DELIVERY, MARKED_MESSAGE, MARKED_STATUS, STALL, Trial

from ukiyo.slurm import processes

# All times are in seconds.
_FILES_APPEAR = 3.0  # by then, a run that was in flight has written one of its files
_OUTAGE = (3, 4)  # shortest and longest; it is over before the first retry, which waits 5 s
_BROKEN = (4, 8)  # shortest and longest; it often outlasts that wait, so the retry has to go elsewhere
_SOLVER_STARTS = 2.0  # to wait for a solver to aim at; other faults wait meanwhile
_STEP_STARTS = 5.0  # only a new solver can be a step, so this may take until the next iteration
_PREEMPTED = 20.0  # for the urgent job to get its node: the grace time, the kill and a busy scheduler
_STOPS = 3.0  # SLURM sends SIGTSTP, and SIGSTOP 2 s later. Solvers are silent meanwhile, so it is well below STALL
_SUSPENDED = (STALL + 2, STALL + 3)  # shortest and longest; ukiyo counts whole seconds, and looks once a second
_LOOK_EVERY = 0.3  # between calls of squeue

_ANY_NODE = "*"
_PLAIN_STATUS, _PLAIN_MESSAGE = 1, "cannot start"  # the campaign file marks neither
_OUTAGES = {
    "marked by status": (MARKED_STATUS, _PLAIN_MESSAGE),
    "marked by message": (_PLAIN_STATUS, MARKED_MESSAGE),
    "unmarked": (_PLAIN_STATUS, _PLAIN_MESSAGE),
}
_AWAITED_FILES = (".ukiyo/started", ".ukiyo/outcome", "out")


def delay_files(trial: Trial, rng: Random) -> bool:
    """Look through the cache for files that runs have yet to write. It has landed once the cache misreports one."""
    cache = trial.lane.cache
    if cache is None:
        return False
    planted = [path for path in _files_of_runs_in_flight(trial) if not path.exists()]
    for path in planted:
        cache.view(path).exists()
    if not planted or not processes.wait(lambda: any(_is_stale(path, cache) for path in planted), _FILES_APPEAR):
        return False
    trial.ask("status")  # in a detached campaign, only the user's commands are behind the cache
    return True


def break_node(trial: Trial, rng: Random) -> bool:
    """The node of the latest solver, which the next is likely to get too."""
    entries = trial.entries()
    if not entries:
        return False
    return _fail_solvers(trial, Flag.BROKEN, rng.randint(*_BROKEN), entries[-1].node, _PLAIN_STATUS, _PLAIN_MESSAGE)


def start_outage(trial: Trial, rng: Random) -> bool:
    variant = rng.choice(list(_OUTAGES))
    status, message = _OUTAGES[variant]
    if not _fail_solvers(trial, Flag.OUTAGE, rng.randint(*_OUTAGE), _ANY_NODE, status, message):
        return False
    trial.variants[f"outage, {variant}"] += 1
    return True


def preempt(trial: Trial, rng: Random) -> bool:
    """An urgent job takes a solver's node. It has landed if a solver died in a job that SLURM preempted for it."""
    as_step = rng.choice([True, False])
    target = _await_step(trial) if as_step else _await_solver(trial)
    if target is None:
        return False
    with trial.flagged(Flag.LINGER, "still working\n"):  # or the solver would finish within the grace time
        began, dead, earlier = time.time(), trial.dead(), _preempted_jobs(trial)
        _run_urgent_job(trial, target.node)
        victims = _preempted_jobs(trial) - earlier
        trial.blows += [Blow(f"job {job}", began, time.time() + DELIVERY, dead) for job in victims]
        landed = target.job in victims and processes.wait(lambda: target.pid in trial.dead() - dead, DELIVERY)
    if landed and as_step:
        trial.variants["preemption, of an srun step"] += 1
    return landed


def suspend(trial: Trial, rng: Random) -> bool:
    """It has landed if the solver stood still for longer than `stall`. It is no blow, so it excuses nothing."""
    target = _await_solver(trial, before_output=True)  # a recent write would hide a wrong count of the silence
    if target is None:
        return False
    try:
        with trial.flagged(Flag.LINGER):
            accepted = trial.call("scontrol", "suspend", target.job).returncode == 0
            stopped = accepted and processes.wait(lambda: _is_stopped(trial, target), _STOPS)
        if not stopped:
            return False
        time.sleep(rng.uniform(*_SUSPENDED))
        return _is_stopped(trial, target)
    finally:
        trial.call("scontrol", "resume", target.job)


def _files_of_runs_in_flight(trial: Trial) -> list[Path]:
    files = []
    for attempts in trial.store.attempts(trial.store.last_iteration()).values():
        latest = attempts[-1]
        if latest.request() and not latest.outcome() and not latest.verdict():
            files += [latest.directory / name for name in _AWAITED_FILES]
    return files


def _is_stale(path: Path, cache: Cache) -> bool:
    """Whether the cache hides the file, or its end. These files only grow, so the true size is taken first."""
    try:
        size = path.stat().st_size
    except FileNotFoundError:
        return False
    try:
        return cache.view(path).stat().st_size < size
    except FileNotFoundError:
        return path.exists()


def _fail_solvers(trial: Trial, flag: Flag, seconds: int, node: str, status: int, message: str) -> bool:
    """Returns as soon as a solver has failed. The trouble lasts its time, and other faults may come on top."""
    began = time.time()

    def has_landed() -> bool:
        return any(entry.end == flag and entry.started > began for entry in trial.entries())

    def is_settled() -> bool:
        return has_landed() or not path.exists()

    path = trial.raise_flag(flag, f"{math.floor(began) + seconds} {node} {status} {message}\n")
    processes.wait(is_settled, seconds)
    return has_landed()


def _await_solver(trial: Trial, before_output: bool = False) -> Entry | None:
    found: list[Entry] = []

    def look() -> bool:
        for entry in trial.solving():
            if not before_output or not (trial.directory_of(entry) / "out").exists():
                found.append(entry)
        return bool(found)

    return found[-1] if processes.wait(look, _SOLVER_STARTS) else None


def _await_step(trial: Trial) -> Entry | None:
    found: list[Entry] = []

    def look() -> bool:
        for entry in trial.solving():
            with suppress(psutil.Error):
                if "SLURM_STEP_ID" in psutil.Process(entry.pid).environ():
                    found.append(entry)
        return bool(found)

    with trial.flagged(Flag.STEP):
        return found[-1] if processes.wait(look, _STEP_STARTS) else None


def _run_urgent_job(trial: Trial, node: str) -> None:
    place = (f"--partition={URGENT}", f"--nodelist={node}", "--exclusive")
    submitted = trial.call("sbatch", "--parsable", *place, f"--output={os.devnull}", "--wrap=true")
    if submitted.returncode:
        return
    job, deadline = submitted.stdout.strip(), time.monotonic() + _PREEMPTED
    while job in trial.jobs():
        if time.monotonic() > deadline:
            trial.call("scancel", job)
            return
        time.sleep(_LOOK_EVERY)


def _preempted_jobs(trial: Trial) -> set[str]:
    """Those that have a PreemptTime, whatever their state."""
    listing = trial.squeue("--states=all", "--Format=JobArrayID:40,PreemptTime:40")
    return {job for job, preempt_time in listing if preempt_time[0].isdigit()}


def _is_stopped(trial: Trial, entry: Entry) -> bool:
    process = trial.process(entry.pid)
    with suppress(psutil.Error):
        return process is not None and process.status() == psutil.STATUS_STOPPED
    return False
