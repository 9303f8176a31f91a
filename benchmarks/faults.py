"""No finished run is ever lost or repeated: real campaigns on every backend, under a hail of real faults.

The seed fixes the random choices. Where each fault lands depends on the machine's timing too.
`audit.py` says what "finished" means.
"""

import argparse
import math
import os
import shutil
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path
from random import Random
from typing import Any

from fault_kinds import FAULTS, LATE_FILES
from lanes import DISK_MEGABYTES, LANES, Lane, open_lane, why_no_cache
from measure import finish
from tally import Tally, show_progress, show_results
from trial import CommandFailed, Trial

ITERATIONS = 6  # the start and the inspection of a campaign cost as much CPU time as several faults
SECONDS_A_RUN = 3.0  # long enough for several faults, since it is each iteration's start that costs CPU time
SECONDS_BETWEEN_FAULTS = 0.25  # on average, once the last is over and there is a target
KINDS_A_TURN = 2  # if the first finds no target, another is tried at once
HUNG = 180.0  # seconds in which no solver starts; ukiyo's wait before a third retry is shorter
PROGRESS_EVERY = 60.0  # seconds; a full run then prints about a screenful
COPIES = 2  # a lane waits for about half of its time, so two of each keep two cores busy
_stopping = threading.Event()


def undisturbed(folder: Path, iterations: int) -> dict[str, Any]:
    with closing(Trial(Lane("local", folder), 0, iterations, seconds=0)) as trial:
        trial.reap(trial.spawn())
        return trial.ask("result")


def strike(trial: Trial, tally: Tally, rng: Random) -> None:
    """Land at most one fault. The more of a kind are due, the likelier it is tried."""
    due = tally.due()
    if not due:
        return
    for kind in rng.choices(list(due), list(due.values()), k=KINDS_A_TURN):
        began = time.time()
        fault, _ = FAULTS[kind]
        if fault(trial, rng):
            tally.add_fault(kind)
            with (trial.folder / "faults.log").open("a") as log:
                print(f"{began:.3f} {time.time():.3f} {kind}", file=log)
            return


def harass(trial: Trial, tally: Tally, rng: Random) -> bool:
    """Strike until the campaign has finished. False if it hangs instead."""
    starts, progressed = 0, time.monotonic()
    while trial.tend() and not _stopping.wait(rng.expovariate(1 / SECONDS_BETWEEN_FAULTS)):
        if (now := len(trial.entries())) > starts:
            starts, progressed = now, time.monotonic()
        elif time.monotonic() > progressed + HUNG:
            return False
        strike(trial, tally, rng)
    return True


def try_campaign(trial: Trial, tally: Tally, rng: Random, expected: dict[str, Any]) -> list[tuple[str, str]]:
    """The findings, each with its kind."""
    try:
        if not harass(trial, tally, rng):
            return [("hung", "no solver starts")]
        return [] if _stopping.is_set() else trial.inspect(expected)
    except CommandFailed as error:
        return [("command", str(error))]


def run_lane(lane: Lane, tally: Tally, options: argparse.Namespace, expected: dict[str, Any]) -> None:
    """One campaign after another, until no fault is due, or until a campaign does not reach its end."""
    rng = Random(f"{options.seed} {lane.folder.name}")
    for number in count(1):
        with closing(Trial(lane, number, options.iterations, SECONDS_A_RUN)) as trial:
            findings = try_campaign(trial, tally, rng, expected)
        for kind, text in findings:
            tally.add_finding(kind, f"{lane.folder.name}, campaign {number}: {text}")
        entries = trial.entries()
        tally.add_campaign(len(entries), sum(entry.end == "finish" for entry in entries), trial.variants)
        unended = any(kind in ("hung", "command") for kind, _ in findings)
        if unended or _stopping.is_set() or not tally.due():
            return


def await_lanes(futures: list[Future[None]], tallies: dict[str, Tally]) -> None:
    began = time.monotonic()
    while True:
        done, running = wait(futures, PROGRESS_EVERY, FIRST_EXCEPTION)
        for future in done:
            future.result()
        if not running:
            return
        show_progress(tallies, time.monotonic() - began)


def possible_kinds(options: argparse.Namespace, scratch: Path) -> list[str]:
    """Those that were asked for, and that can land in one of the lanes on this machine."""
    kinds = [kind for kind, (_, lanes) in FAULTS.items() if kind in options.kinds and set(lanes) & set(options.lanes)]
    if LATE_FILES in kinds and (reason := why_no_cache(scratch)):
        if os.environ.get("CI"):
            sys.exit(f"CI is set, so late files may not be left out: {reason}")
        print(f"Late files are left out: {reason}")
        kinds.remove(LATE_FILES)
    if not kinds:
        sys.exit("None of these kinds of fault can land in these lanes: choose other --kinds or --lanes")
    return kinds


def plan(kinds: list[str], lanes: list[str], faults: int) -> dict[str, Tally]:
    """A tally for each lane that has work, with as many faults due of each kind in each lane."""
    by_lane = {name: [kind for kind in kinds if name in FAULTS[kind][1]] for name in lanes}
    each = math.ceil(faults / sum(map(len, by_lane.values())))
    return {name: Tally(own, each) for name, own in by_lane.items() if own}


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="at least so many, as many of each kind in each lane")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lanes", nargs="+", choices=LANES, default=LANES)
    parser.add_argument(
        "--kinds", nargs="+", choices=FAULTS, default=FAULTS, metavar="KIND", help=", ".join(map(repr, FAULTS))
    )
    parser.add_argument("--iterations", type=int, default=ITERATIONS, help="of each campaign")
    parser.add_argument("--copies", type=int, default=COPIES, help="of each lane, side by side, each with its SLURM")
    parser.add_argument("--no-mount", action="store_true", help="imitate a full disk with a file-size limit")
    parser.add_argument("--keep", action="store_true", help="keep the campaigns, ledgers and logs")
    options = parser.parse_args()
    if min(options.faults, options.iterations, options.copies) < 1:
        parser.error("--faults, --iterations and --copies must be at least 1")
    return options


def main() -> None:
    options = parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        scratch = Path(tempfile.mkdtemp(prefix="faults-")).resolve()
        if options.keep:
            print(f"Everything is kept in {scratch}", flush=True)
        else:
            stack.callback(shutil.rmtree, scratch)
        kinds = possible_kinds(options, scratch)
        expected = undisturbed(scratch / "undisturbed", options.iterations)
        tallies = plan(kinds, options.lanes, options.faults)
        lanes = []
        for name in tallies:
            for copy in range(1, options.copies + 1):
                lane = open_lane(name, scratch / f"{name}-{copy}", not options.no_mount, LATE_FILES in kinds)
                lanes.append(stack.enter_context(lane))
        if all(lane.mounted for lane in lanes):
            print(f"A full disk is a real one: each lane's campaigns are on a {DISK_MEGABYTES} MB tmpfs.\n", flush=True)
        else:
            print("No tmpfs was mounted, so a file-size limit on the driver stands in for a full disk.\n", flush=True)
        threads = stack.enter_context(ThreadPoolExecutor(len(lanes)))
        stack.callback(_stopping.set)
        futures = [threads.submit(run_lane, lane, tallies[lane.name], options, expected) for lane in lanes]
        await_lanes(futures, tallies)
        show_results(tallies, kinds, options.faults)
    finish()


if __name__ == "__main__":
    main()
