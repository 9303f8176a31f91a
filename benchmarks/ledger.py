"""A solver that keeps its own ledger, outside the campaign, and the audit of that ledger.

A run has *finished* once its solver has written its last ledger line. The solver has then still to exit, and a
fault can kill it in between. Nobody can tell that from a solver killed half-way, so the run is rightly repeated.
The audit calls this a race only if the benchmark aimed a lethal fault at that very attempt just then, and the
attempt did not record a clean exit. Any other repeat breaks the promise.
"""

import shlex
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

CAMPAIGN = """\
[parameters.a]
mean = 0.5
std = 0.5

[parameters.b]
mean = 1.5
std = 0.5

[model]
templates = {{ "solver.sh" = "solver.sh.j2" }}
command = "exec bash solver.sh"

[[observations]]
name = "y"
output = {{ file = "out" }}
data = {{ values = [3.1, -0.9, 2.3] }}
noise = {{ std = 0.1 }}

[inversion]
method = "uki"
max_iterations = {iterations}
tolerance = 0

[execution]
{execution}
"""
# Its output is complete well before it ends, so a killed run's files look as good as a finished one's.
SOLVER = """\
a={{ a }} b={{ b }} ledger=LEDGER
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}
note() {
    echo "$1 $UKIYO_ITERATION.$UKIYO_MEMBER $UKIYO_ATTEMPT ${EPOCHREALTIME/,/.} $$ ${job:--} ${SLURMD_NODENAME:--}" \\
        >>"$ledger"
}
set -e  # SLURM may signal a sleep before it signals this script
note start
sleep HALF
awk -v a=$a -v b=$b 'BEGIN { printf "%.17g\\n%.17g\\n%.17g\\n", a + b, a - b, a * b }' >out ||
    { (($? > 128)) || note full; exit 1; }
sleep HALF
note finish
"""
RUNS_AN_ITERATION = 5
_RACE = 0.5  # seconds after its last line in which a solver, on a busy machine, may still be exiting


def write_campaign(folder: Path, iterations: int, seconds: float, execution: str) -> Path:
    """Returns the campaign file. The ledger is beside it."""
    folder.mkdir(parents=True)
    (folder / "ledger").touch()
    solver = SOLVER.replace("HALF", str(seconds / 2)).replace("LEDGER", shlex.quote(str(folder / "ledger")))
    (folder / "solver.sh.j2").write_text(solver)
    (folder / "campaign.toml").write_text(CAMPAIGN.format(iterations=iterations, execution=execution))
    return folder / "campaign.toml"


@dataclass
class Entry:
    """One start of the solver."""

    run: str  # iteration.member
    attempt: int
    pid: int
    job: str
    node: str
    started: float
    end: str = ""  # "finish", or "full" if it could not write its output
    ended: float = float("inf")

    def __str__(self) -> str:
        return f"run {self.run}, attempt {self.attempt}"


@dataclass(frozen=True)
class Blow:
    """A fault that may kill solvers: those with this process id, job id or node."""

    target: str
    began: float
    ended: float

    def hit(self, entry: Entry) -> bool:
        aimed = self.target in (f"process {entry.pid}", f"job {entry.job}", f"node {entry.node}")
        return aimed and entry.started < self.ended and self.began < entry.ended + _RACE


def read(ledger: Path) -> list[Entry]:
    entries: list[Entry] = []
    for line in ledger.read_text().split("\n")[:-1]:
        event, run, attempt, time, pid, job, node = line.split()
        if event == "start":
            entries.append(Entry(run, int(attempt), int(pid), job, node, float(time)))
        else:
            entry = next(entry for entry in reversed(entries) if entry.pid == int(pid))
            entry.end, entry.ended = event, float(time)
    return entries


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
                elif not hit and entry.end != "full":
                    findings.append(("needless", str(entry)))
            elif following and hit and key not in clean:
                findings.append(("race", str(entry)))
            elif following:
                findings.append(("repeated", str(entry)))
            elif key not in used:
                findings.append(("lost", str(entry)))
    return findings
