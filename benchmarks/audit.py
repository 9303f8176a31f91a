"""The audit of the solver's ledger against the faults that were dealt and the campaign's records.

A run has *finished* once its solver has written its last ledger line. The solver has then still to exit, and a
fault can kill it in between. Nobody can tell that from a solver killed half-way, so the run is rightly repeated.
The audit calls this a race only if the benchmark aimed a lethal fault at that very attempt just then, and the
attempt did not record a clean exit. Any other repeat breaks the promise.
"""

from collections import defaultdict
from dataclasses import dataclass

from ledger import FAILURES, Entry

_RACE = 0.5  # seconds after its last line in which a solver, on a busy machine, may still be exiting


@dataclass(frozen=True)
class Blow:
    """A fault that may kill solvers: those with this process id, job id or node."""

    target: str
    began: float
    ended: float
    dead: frozenset[int] = frozenset()  # process ids of solvers that had been killed before it began

    def hit(self, entry: Entry) -> bool:
        if not entry.end and entry.pid in self.dead:
            return False
        aimed = self.target in (f"process {entry.pid}", f"job {entry.job}", f"node {entry.node}")
        return aimed and entry.started < self.ended and self.began < entry.ended + _RACE


def audit(
    entries: list[Entry], blows: list[Blow], clean: set[tuple[str, int]], used: set[tuple[str, int]]
) -> list[tuple[str, str]]:
    """Each finding, with its kind. Attempts are (run, number): `clean` recorded a clean exit, `used` count as done."""
    never_started = used - {(entry.run, entry.attempt) for entry in entries}
    findings = [("unfinished", f"run {run}, attempt {attempt}") for run, attempt in never_started]
    by_run = defaultdict(list)
    for entry in entries:
        by_run[entry.run].append(entry)
    for starts in by_run.values():
        for entry in starts:
            following = entry is not starts[-1]
            key, hit = (entry.run, entry.attempt), any(blow.hit(entry) for blow in blows)
            if entry.end != "finish":
                if key in used:
                    findings.append(("unfinished", str(entry)))
                elif not hit and entry.end not in FAILURES:
                    findings.append(("needless", str(entry)))
            elif following and hit and key not in clean:
                findings.append(("race", str(entry)))
            elif following:
                findings.append(("repeated", str(entry)))
            elif key not in used:
                findings.append(("lost", str(entry)))
    return findings
