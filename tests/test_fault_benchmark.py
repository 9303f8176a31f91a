"""A short hail of faults, and proof that the benchmark's audit would notice a broken promise."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from support import require

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.mark.alone
def test_no_finished_run_is_lost_or_repeated_under_one_fault_of_each_kind():
    require("munged", "slurmctld", "slurmd", "sbatch")
    command = [sys.executable, BENCHMARKS / "faults.py", "--faults=24", "--lanes", "local", "slurm", "slurm-pool"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as benchmark:
        try:
            output = benchmark.communicate(timeout=280)[0]
        finally:
            benchmark.terminate()  # not kill: it has sandboxes to stop
    assert benchmark.returncode == 0, output
    assert "faults that landed: 24 " in output


@pytest.mark.parametrize(
    ("first_end", "blow", "clean", "used", "found"),
    [
        ("finish", None, [], [2], ["repeated"]),
        ("finish", ("job 7", 10.9), [], [2], ["race"]),
        ("finish", ("job 7", 10.9), [1], [2], ["repeated"]),
        ("finish", ("job 7", 12.0), [], [2], ["repeated"]),
        ("finish", ("job 8", 10.9), [], [2], ["repeated"]),
        (None, ("node n1", 10.5), [], [2], []),
        (None, None, [], [2], ["needless"]),
        (None, ("process 100", 10.5), [], [1], ["unfinished", "lost"]),
    ],
)
def test_the_audit_excuses_only_a_run_that_a_fault_hit_before_its_exit(tmp_path, first_end, blow, clean, used, found):
    ledger = runpy.run_path(str(BENCHMARKS / "ledger.py"))
    first = ["start 1.0 1 10 100 7 n1", *[f"{first_end} 1.0 1 11 100 7 n1"] * bool(first_end)]
    (tmp_path / "ledger").write_text("\n".join([*first, "start 1.0 2 20 200 9 n2", "finish 1.0 2 21 200 9 n2", ""]))
    blows = [ledger["Blow"](blow[0], blow[1], blow[1] + 0.1)] if blow else []
    attempts = ({("1.0", number) for number in numbers} for numbers in (clean, used))
    assert [kind for kind, _ in ledger["audit"](ledger["read"](tmp_path / "ledger"), blows, *attempts)] == found
