"""Where a campaign stands."""

from contextlib import suppress
from typing import Any

from ..store import durable, lease
from ..store.directory import Store
from .runs import describe_iteration

Status = dict[str, Any]


def status(store: Store) -> Status:
    """Finished iterations come from their summaries, so the cost is that of the open one."""
    driver, state = lease.holder(store.root), store.state()
    runs, history, warnings = [], [], []
    for number in range(1, (last := store.last_iteration()) + 1):
        if summary := durable.read_json(store.summary_file(number)):
            runs += summary.pop("runs")
            history.append(summary)
            if summary.pop("checkpoint_bytes") != _size(store, number):
                warnings.append(f"{store.checkpoint(number)} is damaged or missing; `ukiyo resume` rebuilds it")
        else:
            runs += describe_iteration(store, number)
    for run in runs:
        run["directory"] = f"{store.root}/{run['directory']}"

    dead = not driver and state.get("state", "running") == "running"
    return {
        "name": state.get("name", store.root.name),
        "directory": str(store.root),
        "state": "paused" if dead else "running" if driver and state.get("state") != "finished" else state["state"],
        "reason": "the driver died" if dead else "" if driver else state.get("reason", ""),
        "driver": "dead" if dead else driver and f"process {driver['pid']} on {driver['host']}",
        "iteration": last,
        **{key: state.get(key) for key in ("max_iterations", "tolerance", "method", "backend")},
        "converged": state.get("state") == "finished" and state.get("converged", False),
        "core_hours": sum(run["core_hours"] for run in runs),
        "core_hours_wasted": sum(run["core_hours"] for run in runs if run["cause"]),
        "parameters": store.manifest()["parameters"],
        "warnings": warnings + (history[-1]["warnings"] if history else []),
        "history": history,
        "runs": runs,
    }


def _size(store: Store, iteration: int) -> int | None:
    with suppress(FileNotFoundError):
        return store.checkpoint(iteration).stat().st_size
    return None
