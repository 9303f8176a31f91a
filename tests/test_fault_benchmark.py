"""A short hail of faults, and proof that the benchmark's audit would notice a broken promise."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest
from support import require

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
TIME_LIMIT = 280  # seconds, about twice what the slowest share takes on two slow cores
# Each share is the lanes and the kinds of one run of the benchmark. The shares run side by side.
SHARES = [
    (["local", "slurm-pool"], ["driver killed", "pool worker killed", "solver killed", "disk full", "outage"]),
    (["slurm"], ["job cancelled", "job requeued", "node down", "controller restarted", "two drivers at once"]),
    (["slurm"], ["checkpoint truncated", "late files", "broken node", "preemption", "suspension"]),
]


@pytest.fixture
def load(monkeypatch):
    """Imports a module of the benchmark."""
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module


@pytest.fixture
def findings(load, tmp_path):
    """Audits a run whose first attempt began at 10 s and, if it has an end, ended at 11 s. Its second finished."""

    def audit(first_end, blows, clean, used):
        lines = ["start 1.0 1 10 100 7 n1"]
        if first_end:
            lines.append(f"{first_end} 1.0 1 11 100 7 n1")
        lines += ["start 1.0 2 20 200 9 n2", "finish 1.0 2 21 200 9 n2", ""]
        (tmp_path / "ledger").write_text("\n".join(lines))
        entries = load("ledger").read(tmp_path / "ledger")
        clean_attempts = {("1.0", number) for number in clean}
        used_attempts = {("1.0", number) for number in used}
        return [kind for kind, _ in load("audit").audit(entries, blows, clean_attempts, used_attempts)]

    return audit


def start_benchmark(lanes, kinds):
    command = [sys.executable, BENCHMARKS / "faults.py", "--faults=1", "--copies=1", "--iterations=3"]
    command += ["--lanes", *lanes, "--kinds", *kinds]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.mark.alone
def test_no_finished_run_is_lost_or_repeated_under_one_fault_of_each_kind():
    require("munged", "slurmctld", "slurmd", "sbatch")
    benchmarks = [start_benchmark(lanes, kinds) for lanes, kinds in SHARES]
    try:
        outputs = [benchmark.communicate(timeout=TIME_LIMIT)[0] for benchmark in benchmarks]
    finally:
        for benchmark in benchmarks:
            benchmark.terminate()  # not kill: it has sandboxes to stop
        for benchmark in benchmarks:
            benchmark.wait()
    for benchmark, output in zip(benchmarks, outputs, strict=True):
        assert benchmark.returncode == 0, output
        assert "faults still due: 0 " in output


def test_the_short_hail_has_every_kind_of_fault(load):
    faults = load("fault_kinds").FAULTS
    dealt = set()
    for lanes, kinds in SHARES:
        dealt.update(kind for kind in kinds if set(lanes) & set(faults[kind][1]))
    assert dealt == set(faults)


@pytest.mark.parametrize("ci", ["", "true"])
def test_without_a_cache_late_files_are_left_out_except_in_ci(load, monkeypatch, tmp_path, capsys, ci):
    faults = load("faults")
    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(faults, "why_no_cache", lambda folder: "no FUSE")
    monkeypatch.setattr(sys, "argv", ["faults.py", "--kinds", "late files", "outage"])
    if ci:
        with pytest.raises(SystemExit, match="may not be left out: no FUSE"):
            faults.possible_kinds(faults.parse_options(), tmp_path)
    else:
        assert faults.possible_kinds(faults.parse_options(), tmp_path) == ["outage"]
        assert "left out: no FUSE" in capsys.readouterr().out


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
        ("broken", None, [], [2], []),
        ("outage", None, [], [2], []),
        ("outage", None, [], [1], ["unfinished", "lost"]),
    ],
)
def test_the_audit_excuses_only_a_run_that_a_fault_hit_before_its_exit(
    load, findings, first_end, blow, clean, used, found
):
    blows = []
    if blow:
        target, began = blow
        blows.append(load("audit").Blow(target, began, began + 0.1))
    assert findings(first_end, blows, clean, used) == found


def test_a_blow_does_not_excuse_a_run_that_was_cut_short_before_it(load, findings):
    later = load("audit").Blow("node n1", 15.0, 15.1, dead=frozenset([100]))
    assert findings(None, [later], clean=[], used=[2]) == ["needless"]
