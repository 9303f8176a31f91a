"""Where a campaign stands."""

import time
from contextlib import suppress
from itertools import pairwise
from typing import Any

from ..store import durable, jobs, lease
from ..store.attempts import PREPARATION
from ..store.directory import Store
from .runs import Run, describe_iteration

Status = dict[str, Any]


def status(store: Store, chain_broken: bool = False) -> Status:
    """Finished iterations come from their summaries, so the cost is that of the open one.

    The directory cannot show that SLURM has lost a detached campaign's next job; `chain_broken` says so.
    """
    # A driver writes the state before it gives the lease back, and takes the lease before it writes the state.
    driver, state = lease.holder(store.root), store.state()
    driver = driver or lease.holder(store.root)
    runs, history, warnings = [], [], []
    for number in range(1, (last := store.last_iteration()) + 1):
        if summary := durable.read_json(store.summary_file(number)):
            runs += summary.pop("runs")
            history.append(summary)
            if summary.pop("checkpoint_bytes") != _size(store, number):
                warnings.append(f"{store.checkpoint(number)} is damaged or missing; `ukiyo resume` rebuilds it")
        else:
            runs += describe_iteration(store, number)
    preparation = describe_iteration(store, PREPARATION)
    for run in (paid := preparation + runs):
        run["directory"] = f"{store.root}/{run['directory']}"

    idle, standing = jobs.idle_core_hours(store), standing_of(state, driver, chain_broken)
    return {
        "name": state.get("name", store.root.name),
        "directory": str(store.root),
        **standing,
        "seconds_left": time_left(history, state, time.time()) if standing["state"] == "running" else None,
        "iteration": last,
        **{key: state.get(key) for key in ("max_iterations", "tolerance", "method", "backend", "budget")},
        "converged": state.get("state") == "finished" and state.get("converged", False),
        "core_hours": idle + sum(run["core_hours"] for run in paid),
        "core_hours_wasted": idle + sum(run["core_hours"] for run in paid if run["cause"]),
        "parameters": store.manifest()["parameters"],
        "warnings": warnings + (history[-1]["warnings"] if history else []),
        "history": history,
        "runs": runs,
        **({"preparation": preparation} if preparation else {}),
    }


def every_attempt(status: Status) -> list[Run]:
    """The preparation's, and then the runs'."""
    return [*status.get("preparation", ()), *status["runs"]]


def time_left(history: list[dict[str, Any]], state: dict[str, Any], now: float) -> float | None:
    """Seconds, if all iterations are needed and take as long as recent ones: a median, so pauses count little."""
    recent = [past for past in history[-9:] if past.get("time")]
    if not recent or "max_iterations" not in state:
        return None
    gaps = [later["time"] - earlier["time"] for earlier, later in pairwise(recent)]
    each = sorted([recent[0]["seconds"], *gaps])[len(gaps) // 2]
    remaining = state["max_iterations"] - history[-1]["iteration"]
    return float(max(0.0, remaining * each - min(now - recent[-1]["time"], each)))


def standing_of(state: dict[str, Any], driver: dict[str, Any] | None, chain_broken: bool) -> dict[str, str | None]:
    recorded = state.get("state", "running")
    if driver and recorded != "finished":
        return {"state": "running", "reason": "", "driver": f"process {driver['pid']} on {driver['host']}"}
    if recorded != "running":
        return {"state": recorded, "reason": state.get("reason", ""), "driver": None}
    if state.get("link") and not chain_broken:
        return {"state": "running", "reason": "", "driver": "detached"}
    reason = "the chain of detached jobs is broken" if state.get("detached") else "the driver died"
    return {"state": "paused", "reason": reason, "driver": "dead"}


def _size(store: Store, iteration: int) -> int | None:
    with suppress(FileNotFoundError):
        return store.checkpoint(iteration).stat().st_size
    return None
