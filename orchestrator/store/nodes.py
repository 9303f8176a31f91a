"""Which compute nodes keep failing, judged from the records of the runs."""

import re
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import product
from typing import Any

from .attempts import Cause

# What a fault of the node can look like. SLURM itself avoids the nodes whose failure it has seen.
SUSPECT = (Cause.SOLVER_ERROR, Cause.BAD_OUTPUT, Cause.STALLED, Cause.TIMEOUT, Cause.SETUP, Cause.LOST)
_STRIKES = 2  # one run that fails on a node and succeeds elsewhere may be chance
_MEMORY = 24 * 3600.0  # seconds; nodes get repaired, and one that is avoided can never show it


@cache
def expand(hostlist: str) -> tuple[str, ...]:
    """SLURM's `a[08-10,12],b1` stands for a08, a09, a10, a12 and b1."""
    names: list[str] = []
    for entry in re.findall(r"(?:[^,\[]|\[[^\]]*\])+", hostlist):
        parts = re.split(r"\[([\d,-]+)\]", entry)  # text and ranges, by turns
        choices = [_numbers(part) if index % 2 else [part] for index, part in enumerate(parts)]
        names += map("".join, product(*choices))
    return tuple(names)


def broken(runs: Iterable[Mapping[str, Any]]) -> dict[str, int]:
    """For each node on which runs failed that then succeeded elsewhere, and none has succeeded since: how many."""
    since = time.time() - _MEMORY
    recent = [run for run in runs if run.get("nodes") and ended_at(run) > since]
    failures = [run for run in recent if run["cause"] in SUSPECT and not run["saved"]]
    if not failures:
        return {}
    succeeded_on: dict[tuple[int, int], tuple[str, ...]] = {}
    last_success: dict[str, float] = defaultdict(float)
    for run in recent:
        if run["state"] == "done":
            succeeded_on[_key(run)] = expand(run["nodes"])
            for node in expand(run["nodes"]):
                last_success[node] = max(last_success[node], ended_at(run))
    # A run that failed on the very node where it later succeeded had some other trouble, such as an outage.
    for run in failures:
        if not set(expand(run["nodes"])).isdisjoint(succeeded_on.get(_key(run), ())):
            del succeeded_on[_key(run)]
    strikes = defaultdict(set)
    for run in failures:
        for node in expand(run["nodes"]) if _key(run) in succeeded_on else ():
            if ended_at(run) > last_success[node]:
                strikes[node].add(_key(run))
    return {node: len(keys) for node, keys in sorted(strikes.items()) if len(keys) >= _STRIKES}


def complaint(node: str, count: int) -> str:
    return (
        f"node {node} may be broken: {count} runs failed there and then succeeded elsewhere. "
        "Runs avoid it for a day; tell the site's support"
    )


def _key(run: Mapping[str, Any]) -> tuple[int, int]:
    return run["iteration"], run["member"]


def ended_at(run: Mapping[str, Any]) -> float:
    return float(run["ended"] or run["staged"] or 0.0)


def _numbers(ranges: str) -> list[str]:
    numbers = []
    for first, last in re.findall(r"(\d+)(?:-(\d+))?", ranges):
        numbers += [str(number).zfill(len(first)) for number in range(int(first), int(last or first) + 1)]
    return numbers
