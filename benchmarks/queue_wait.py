"""With a wait imposed on every job, `slurm` pays it once an iteration, and `slurm-pool` once in all."""

import os
import subprocess
import tempfile
from pathlib import Path

import ledger
from measure import finish, report, seconds
from trial import UKIYO

from ukiyo.slurm import sandbox

WAIT = 10  # seconds
ITERATIONS = 4


def campaign(folder: Path, backend: str, wait: int) -> float:
    """The seconds that a whole campaign takes, from the command line."""
    execution = f'backend = "{backend}"\nworkers = {ledger.RUNS_AN_ITERATION}\n'
    directives = f'slurm.directives = ["--begin=now+{wait}"]'
    file = ledger.write_campaign(folder / f"{backend}-{wait}", ITERATIONS, 0, execution + directives)
    return seconds(lambda: subprocess.run([UKIYO, "run", file], check=True, capture_output=True), repeats=1)


def waits_paid(folder: Path, backend: str) -> float:
    without, delayed = (campaign(folder, backend, wait) for wait in (0, WAIT))
    print(f"{backend}, {ITERATIONS} iterations: {without:.1f} s, and {delayed:.1f} s with a queue wait of {WAIT} s")
    return (delayed - without) / WAIT


def main(folder: Path) -> None:
    os.environ["SLURM_CONF"] = str(sandbox.start(folder / "sandbox"))
    try:
        each = waits_paid(folder, "slurm") / ITERATIONS
        report("waits that slurm pays in each iteration", each, at_least=0.5, at_most=1.5)
        report("waits that slurm-pool pays in all", waits_paid(folder, "slurm-pool"), at_least=0.5, at_most=1.5)
    finally:
        sandbox.stop(folder / "sandbox")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
    finish()
