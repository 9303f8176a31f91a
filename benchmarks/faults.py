"""No finished run is ever lost or repeated: real campaigns on every backend, under a hail of real faults.

The seed fixes the random choices. Where each fault lands depends on the machine's timing too.
`ledger.py` says what "finished" means.
"""

import argparse
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from random import Random
from typing import Any

from fault_kinds import FAULTS, LANES
from measure import finish, report
from trial import Lane, Trial

from ukiyo.slurm import sandbox

ITERATIONS = 3
SECONDS_A_RUN = 0.8
SECONDS_BETWEEN_FAULTS = 0.4  # on average, once the last is over and there is a target
HUNG = 180.0  # seconds in which no solver starts
CHECKS = {
    "lost": "finished runs lost",
    "repeated": "finished runs repeated",
    "unfinished": "unfinished runs taken for finished",
    "needless": "runs cut short that no fault had hit",
    "left": "jobs and processes left over",
    "posterior": "posteriors that differ in any bit from the undisturbed one",
    "traceback": "tracebacks",
    "hung": "campaigns that hung",
}
_stopping = threading.Event()


@dataclass
class Tally:
    landed: Counter[str] = field(default_factory=Counter)
    totals: Counter[str] = field(default_factory=Counter)
    findings: list[tuple[str, str]] = field(default_factory=list)


@contextmanager
def open_lane(name: str, folder: Path, mount: bool, keep: bool) -> Iterator[Lane]:
    (disk := folder / "disk").mkdir(parents=True)
    with ExitStack() as stack:
        command = ["mount", "-t", "tmpfs", "-o", "size=16m,mode=700", "ukiyo-faults", str(disk)]
        if mounted := mount and subprocess.run(command, capture_output=True).returncode == 0:
            stack.callback(subprocess.run, ["umount", "--lazy", str(disk)], check=True)
            if keep:
                stack.callback(shutil.copytree, disk, folder / "campaigns", symlinks=True)
        lane = Lane(name, folder, mounted)
        if name != "local":
            sandbox.start(lane.sandbox)
            stack.callback(sandbox.stop, lane.sandbox)
        yield lane


def undisturbed(folder: Path) -> dict[str, Any]:
    with closing(Trial(Lane("local", folder, mounted=False), 0, ITERATIONS, seconds=0)) as trial:
        trial.reap(trial.spawn())
        return trial.ask("result")


def harass(trial: Trial, due: Counter[str], rng: Random) -> bool:
    """Strike until the campaign has finished, taking what lands from `due`. False if it hangs instead."""
    starts, progressed = 0, time.monotonic()
    while trial.tend() and not _stopping.wait(rng.expovariate(1 / SECONDS_BETWEEN_FAULTS)):
        if (now := len(trial.entries())) > starts:
            starts, progressed = now, time.monotonic()
        elif time.monotonic() > progressed + HUNG:
            return False
        for kind in rng.choices(list(due), list(due.values()), k=2) if due.total() else []:
            if FAULTS[kind][0](trial, rng):
                due[kind] -= 1
                with (trial.folder / "faults.log").open("a") as log:
                    print(f"{time.time():.3f} {kind}", file=log)
                break
    return not _stopping.is_set()


def run_lane(lane: Lane, each: int, seed: int, expected: dict[str, Any]) -> Tally:
    """One campaign after another, until every kind of fault has landed `each` times."""
    rng, tally, began = Random(f"{seed} {lane.name}"), Tally(), time.monotonic()
    wanted = Counter({kind: each for kind, (_, lanes) in FAULTS.items() if lane.name in lanes})
    due = wanted.copy()
    for number in count(1):
        with closing(Trial(lane, number, ITERATIONS, SECONDS_A_RUN)) as trial:
            ended = harass(trial, due, rng)
            findings = trial.inspect(expected) if ended else [("hung", "no solver starts")]
        tally.findings += [(kind, f"{lane.name}, campaign {number}: {text}") for kind, text in findings]
        entries = trial.entries()
        finished = sum(entry.end == "finish" for entry in entries)
        tally.totals.update({"campaigns": 1, "solvers started": len(entries), "solvers finished": finished})
        if not ended or not due.total():
            break
    tally.landed, tally.totals["seconds"] = wanted - due, round(time.monotonic() - began)
    return tally


def show(tallies: dict[str, Tally], faults: int) -> None:
    def row(label: str, cells: list[object]) -> None:
        print(f"{label:22}" + "".join(f"{cell or '-':>12}" for cell in cells))

    row("", [*tallies, "all"])
    columns = [tally.landed + Counter(faults=tally.landed.total()) + tally.totals for tally in tallies.values()]
    for label in (*FAULTS, "faults", "campaigns", "solvers started", "solvers finished", "seconds"):
        counts = [column[label] for column in columns]
        row(label, [*counts, max(counts) if label == "seconds" else sum(counts)])
    findings = [finding for tally in tallies.values() for finding in tally.findings]
    kinds = Counter(kind for kind, _ in findings)
    print(f"\nkilled between the last ledger line and the record of the exit, and so run again: {kinds['race']}")
    for kind, text in findings:
        print(f"  {kind}: {text}")
    report("faults that landed", sum(column["faults"] for column in columns), at_least=faults)
    for kind, what in CHECKS.items():
        report(what, kinds[kind], at_most=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="at least so many, as many of each kind in each lane")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lanes", nargs="+", choices=LANES, default=LANES)
    parser.add_argument("--no-mount", action="store_true", help="imitate a full disk with a file-size limit")
    parser.add_argument("--keep", action="store_true", help="keep the campaigns, ledgers and logs")
    options = parser.parse_args()
    each = -(-options.faults // sum(name in lanes for _, lanes in FAULTS.values() for name in set(options.lanes)))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        scratch = Path(tempfile.mkdtemp(prefix="faults-")).resolve()
        stack.callback(*((print, f"kept in {scratch}") if options.keep else (shutil.rmtree, scratch)))
        lanes = [
            stack.enter_context(open_lane(name, scratch / name, not options.no_mount, options.keep))
            for name in dict.fromkeys(options.lanes)
        ]
        if all(lane.mounted for lane in lanes):
            print("A full disk is a real one: each lane's campaigns are on a 16 MB tmpfs.\n", flush=True)
        else:
            print("No tmpfs was mounted, so a file-size limit on the driver stands in for a full disk.\n", flush=True)
        expected = undisturbed(scratch / "undisturbed")
        threads = stack.enter_context(ThreadPoolExecutor(len(lanes)))
        stack.callback(_stopping.set)
        futures = {lane.name: threads.submit(run_lane, lane, each, options.seed, expected) for lane in lanes}
        show({name: future.result() for name, future in futures.items()}, options.faults)
    finish()


if __name__ == "__main__":
    main()
