"""A solver that keeps its own ledger, and that obeys flags: files that the faults raise.

Both are beside the campaign file, and so outside the campaign's directory, its full disk and its file cache.
"""

import shlex
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

RUNS_AN_ITERATION = 5  # two for each parameter, and one for the mean
# The ends that a solver notes when it has to give up: on a full disk, on a broken node, and in an outage.
FAILURES = ("full", "broken", "outage")
# The solver sleeps before and after each of the two places where it may linger.
_SLEEPS = 4


class Flag(StrEnum):
    # These two hold "UNTIL NODE STATUS MESSAGE": a solver that starts on the node before that time fails so.
    OUTAGE = "outage"
    BROKEN = "broken"
    LINGER = "linger"  # solvers wait, and meanwhile write the flag's text, if it has any, to their logs
    STEP = "step"  # solvers start as steps of their jobs


_CAMPAIGN = """\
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
_SOLVER = """\
a={{ a }} b={{ b }} folder=FOLDER
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}
node=${SLURMD_NODENAME:--}

note() {
    echo "$1 $UKIYO_ITERATION.$UKIYO_MEMBER $UKIYO_ATTEMPT ${EPOCHREALTIME/,/.} $$ ${job:--} $node" >>"$folder/ledger"
}

fail_if_flagged() {
    local until where status message
    read -r until where status message 2>/dev/null <"$folder/$1" || return 0
    ((EPOCHSECONDS < until)) || return 0
    [[ $node == $where ]] || return 0
    # ukiyo waits a minute after a run's second failure. So the trouble ends, for all, just before it would cause one.
    if grep -qsE 'solver_error|outage' "${PWD%-*}"-*/.ukiyo/verdict.json; then
        rm -f "$folder/$1"
        return 0
    fi
    note "$1"
    echo "$message"
    exit "$status"
}

work() {
    sleep SLEEP
    while cat "$folder/linger" 2>/dev/null; do
        sleep 0.2
    done
    sleep SLEEP
}

if [[ -e $folder/step && -z $SLURM_STEP_ID ]]; then
    exec srun bash solver.sh
fi
set -e  # SLURM may signal a sleep before it signals this script
note start
fail_if_flagged outage
fail_if_flagged broken
work
awk -v a=$a -v b=$b 'BEGIN { printf "%.17g\\n%.17g\\n%.17g\\n", a + b, a - b, a * b }' >out ||
    { (($? > 128)) || note full; exit 1; }
work
note finish
"""


def write_campaign(folder: Path, iterations: int, seconds: float, execution: str) -> Path:
    """Returns the campaign file. A run takes `seconds`."""
    folder.mkdir(parents=True)
    (folder / "ledger").touch()
    solver = _SOLVER.replace("SLEEP", str(seconds / _SLEEPS)).replace("FOLDER", shlex.quote(str(folder)))
    (folder / "solver.sh.j2").write_text(solver)
    (folder / "campaign.toml").write_text(_CAMPAIGN.format(iterations=iterations, execution=execution))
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
    end: str = ""  # "finish", or one of FAILURES; empty if it still runs, or was killed
    ended: float = float("inf")

    def __str__(self) -> str:
        return f"run {self.run}, attempt {self.attempt}"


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
