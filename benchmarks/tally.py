"""What the fault benchmark has counted and found, and how it shows that."""

import sys
import threading
import time
from collections import Counter

from measure import report

CHECKS = {
    "lost": "finished runs lost",
    "repeated": "finished runs repeated",
    "unfinished": "unfinished runs taken for finished",
    "needless": "runs cut short that no fault had hit",
    "left": "jobs and processes left over",
    "posterior": "posteriors that differ in any bit from the undisturbed one",
    "traceback": "tracebacks",
    "command": "calls of `status` or `result` that failed",
    "hung": "campaigns that hung",
}
_TOTALS = ("campaigns", "solvers started", "solvers finished")
_LABEL_WIDTH, _CELL_WIDTH = 30, 12  # characters, enough for the longest label and the longest lane's name


class Tally:
    """Of one lane. Its copies share it, so whichever is quicker lands more of the faults."""

    def __init__(self, kinds: list[str], each: int) -> None:
        self.wanted = Counter(dict.fromkeys(kinds, each))
        self.landed: Counter[str] = Counter()
        self.totals: Counter[str] = Counter()
        self.variants: Counter[str] = Counter()
        self.findings: list[tuple[str, str]] = []
        self.seconds = 0
        self._began = time.monotonic()
        self._lock = threading.Lock()

    def due(self) -> Counter[str]:
        with self._lock:
            return self.wanted - self.landed

    def add_fault(self, kind: str) -> None:
        with self._lock:
            self.landed[kind] += 1

    def add_campaign(self, started: int, finished: int, variants: Counter[str]) -> None:
        with self._lock:
            self.totals.update({"campaigns": 1, "solvers started": started, "solvers finished": finished})
            self.variants.update(variants)
            self.seconds = round(time.monotonic() - self._began)

    def add_finding(self, kind: str, text: str) -> None:
        self.findings.append((kind, text))
        print(f"{kind}: {text}", file=sys.stderr, flush=True)


def show_progress(tallies: dict[str, Tally], seconds: float) -> None:
    lanes = []
    findings = 0
    for name, tally in tallies.items():
        wanted = tally.wanted.total()
        lanes.append(f"{name} {wanted - tally.due().total()}/{wanted}")
        findings += sum(kind in CHECKS for kind, _ in tally.findings)
    print(f"after {seconds:.0f} s: {', '.join(lanes)}; findings: {findings}", file=sys.stderr, flush=True)


def show_results(tallies: dict[str, Tally], kinds: list[str], faults: int) -> None:
    lanes = list(tallies.values())
    _show_row("", list(tallies), "all")
    for kind in kinds:
        _show_counts(kind, [tally.landed[kind] for tally in lanes])
    _show_counts("faults", [tally.landed.total() for tally in lanes])
    for variant in sorted({variant for tally in lanes for variant in tally.variants}):
        _show_counts(f"  {variant}", [tally.variants[variant] for tally in lanes])
    for label in _TOTALS:
        _show_counts(label, [tally.totals[label] for tally in lanes])
    _show_row("seconds", [tally.seconds for tally in lanes], max(tally.seconds for tally in lanes))

    findings = [finding for tally in lanes for finding in tally.findings]
    found = Counter(kind for kind, _ in findings)
    print(f"\nkilled between the last ledger line and the record of the exit, and so run again: {found['race']}")
    for kind, text in findings:
        print(f"  {kind}: {text}")
    report("faults that landed", sum(tally.landed.total() for tally in lanes), at_least=faults)
    report("faults still due", sum(tally.due().total() for tally in lanes), at_most=0)
    for kind, what in CHECKS.items():
        report(what, found[kind], at_most=0)


def _show_counts(label: str, counts: list[int]) -> None:
    _show_row(label, counts, sum(counts))


def _show_row(label: str, cells: list[int] | list[str], last: int | str) -> None:
    print(label.ljust(_LABEL_WIDTH) + "".join(str(cell or "-").rjust(_CELL_WIDTH) for cell in [*cells, last]))
