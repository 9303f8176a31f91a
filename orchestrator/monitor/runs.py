"""Each attempt as one plain record: its state, its cause, its times and its cost."""

import time
from typing import Any

from ..store import durable, jobs
from ..store.attempts import Attempt, Cause
from ..store.directory import Store

Run = dict[str, Any]


def describe_iteration(store: Store, iteration: int) -> list[Run]:
    """Directories are relative to the campaign's, so that the records hold after it is moved."""
    job_ids = jobs.job_ids(store, iteration)
    queue = durable.read_json(jobs.queue_file(store)) or {}
    return [
        describe_attempt(attempt, job_ids.get(attempt.directory.name), queue)
        for _, attempts in sorted(store.attempts(iteration).items())
        for attempt in attempts
    ]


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
        ended = max(started, attempt.last_sign_of_life() if attempt.record("heartbeat").exists() else 0)
    job_id = (claim and claim.job) or job_id
    if verdict:
        state = {None: "done", str(Cause.CANCELLED): "cancelled"}.get(verdict.cause, "failed")
        detail = verdict.detail
    elif claim:
        state, detail = "running", "it has ended, and waits for the driver to read it" if outcome else ""
    else:
        state, detail = "pending", queue.get(job_id or "", ["", ""])[1].replace("None", "")
    now = ended or time.time()
    return {
        "iteration": attempt.iteration,
        "member": attempt.member,
        "attempt": attempt.number,
        "state": state,
        "cause": verdict and verdict.cause,
        "job_id": job_id,
        "directory": "/".join(attempt.directory.parts[-3:]),
        "detail": detail,
        "host": (claim and claim.host) or None,
        "staged": request and request.staged,
        "started": started,
        "ended": ended,
        "queue_wait": max(0.0, (started or now) - request.staged) if request else 0.0,
        "core_hours": max(0.0, now - started) * request.cores / 3600 if request and started else 0.0,
    }
