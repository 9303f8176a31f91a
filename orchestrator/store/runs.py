"""Each attempt as one plain record: its state, its cause, its times and its cost."""

import time
from typing import TypedDict

from . import durable, jobs
from .attempts import FIT, PREPARATION, Attempt, Cause
from .directory import Store


class Run(TypedDict):
    """One attempt, as `status --json` shows it."""

    iteration: int
    member: int
    attempt: int
    case: str | None
    purpose: str  # fit, or the command that asked for it
    state: str  # pending, running, done, failed or cancelled
    cause: str | None
    job_id: str | None
    directory: str
    detail: str
    host: str | None
    nodes: str | None
    saved: bool
    staged: float | None
    started: float | None
    ended: float | None
    queue_wait: float
    core_hours: float


def describe_iteration(store: Store, iteration: int) -> list[Run]:
    """Directories are relative to the campaign's, so that the records hold after it is moved."""
    job_ids = jobs.job_ids(store, iteration)
    queue = durable.read_json(jobs.queue_file(store)) or {}
    attempts = [attempt for _, own in sorted(store.attempts(iteration).items()) for attempt in own]

    def describe(attempt: Attempt) -> Run:
        return describe_attempt(attempt, job_ids.get(attempt.directory.name), queue)

    # While they are read, one run may end and another take its place. After a second look, only one of them is running.
    runs = [describe(attempt) for attempt in attempts]
    for place, attempt in enumerate(attempts):
        if runs[place]["state"] == "running" and attempt.has("outcome"):
            runs[place] = describe(attempt)
    return runs


def is_in_flight(run: Run) -> bool:
    return run["state"] in ("pending", "running")


def is_wasted(run: Run) -> bool:
    """An attempt that left restart files has failed, but its work goes on."""
    return bool(run["cause"]) and not run.get("saved")


def describe_attempt(attempt: Attempt, job_id: str | None, queue: dict[str, list[str]]) -> Run:
    # Read newest first, so that a record that appears meanwhile cannot contradict an older one.
    verdict, outcome, claim, request = (
        attempt.verdict(),
        attempt.outcome(),
        attempt.claim(),
        attempt.request(),
    )
    started = claim.time if claim and claim.pid else None
    ended = outcome.time if outcome else None
    if verdict and started and (not outcome or outcome.status < 0):
        ended = max(started, attempt.last_sign_of_life() if attempt.has("heartbeat") else 0)
    job_id = (claim and claim.job) or job_id
    job_state, reason = queue.get(job_id or "", ["", ""])
    now = ended or time.time()
    if verdict:
        state = {None: "done", str(Cause.CANCELLED): "cancelled"}.get(verdict.cause, "failed")
        detail = verdict.detail
    elif claim and not outcome and job_state == "SUSPENDED":
        state, detail, now = "running", "SLURM has suspended it", attempt.last_sign_of_life()
    elif claim and outcome:
        state, detail = "pending", "it has ended, and waits for the driver to read it"
    elif claim:
        state, detail = "running", ""
    else:
        state, detail = "pending", reason.replace("None", "")
    seconds = max(0.0, now - started - attempt.seconds_suspended()) if started else 0.0
    nodes = (claim.nodes if claim else "") or (verdict.nodes if verdict else "")
    return {
        "iteration": attempt.iteration,
        "member": attempt.member,
        "attempt": attempt.number,
        "case": request.case if request and request.case and attempt.iteration != PREPARATION else None,
        "purpose": request.purpose if request else FIT,
        "state": state,
        "cause": verdict.cause if verdict else None,
        "job_id": job_id,
        "directory": "/".join(attempt.directory.parts[-3:]),
        "detail": detail,
        "host": claim.host if claim and claim.host else None,
        "nodes": nodes or None,
        "saved": bool(verdict and verdict.saved),
        "staged": request.staged if request else None,
        "started": started,
        "ended": ended,
        "queue_wait": max(0.0, (started or now) - request.staged) if request else 0.0,
        "core_hours": seconds * request.cores / 3600 if request else 0.0,
    }
