"""What the benchmarks share: timing, and a line for each ratio against its target."""

import sys
import time
from collections.abc import Callable

_missed: list[str] = []


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of several runs, which is the one least disturbed by the rest of the machine."""
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - began)
    return best


def report(what: str, value: float, *, at_most: float | None = None, at_least: float | None = None) -> None:
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    target = ", ".join(f"{word} {limit:g}" for word, limit in ((">=", at_least), ("<=", at_most)) if limit is not None)
    print(f"{'ok    ' if met else 'MISSED'} {what}: {value:.3g} (target {target})", flush=True)
    if not met:
        _missed.append(what)


def finish() -> None:
    sys.exit(1 if _missed else 0)
