"""What a refresh of the dashboard costs on a large campaign, against the piston's, over HTTP from the real command."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
from measure import finish, report, seconds

from ukiyo import Campaign
from ukiyo.store import checkpoints
from ukiyo.store.directory import Store

PARAMETERS, ITERATIONS, OBSERVATIONS = 62, 80, 100_000  # 125 runs an iteration
OPENER = build_opener(ProxyHandler({}))


def piston(folder: Path) -> Store:
    campaign = Campaign.create(Campaign.new("piston", folder / "piston"))
    campaign.run()
    return Store(campaign.directory)


def large(folder: Path) -> Store:
    """One iteration is run and widened. The rest are hard links to it, which spares 16 GB; the log is sparse."""
    (folder / "deck.j2").write_text("".join(f"{{{{ p{i} }}}}\n" for i in range(PARAMETERS)))
    (folder / "large.toml").write_text(
        "".join(f"[parameters.p{i}]\nmean = 0\nstd = 1\n" for i in range(PARAMETERS))
        + """
        [model]
        templates = { deck = "deck.j2" }
        command = "echo 1 > out"
        [[observations]]
        name = "y"
        output = { file = "out" }
        data = { values = [1] }
        noise = { std = 1 }
        [inversion]
        method = "uki"
        max_iterations = 1
        keep_prior = true
        """
    )
    campaign = Campaign.create(folder / "large.toml")
    campaign.run()
    store = Store(campaign.directory)
    widen(store)
    with store.attempts(1)[0][0].log.open("ab") as log:
        log.truncate(1 << 30)
        log.write(b"step 1000, residual 1.0e-06\n" * 10_000)
    summary = store.summary_file(1).read_text()
    for number in range(2, ITERATIONS + 1):
        shutil.copytree(store.folder(1), store.folder(number), copy_function=os.link)
        os.link(store.checkpoint(1), store.checkpoint(number))
        store.summary_file(number).write_text(summary.replace('"iteration": 1,', f'"iteration": {number},'))
    return store


def widen(store: Store) -> None:
    """Repeat the one observation in the records, which is far quicker than having the driver read them all."""
    content = checkpoints.read(store.checkpoint(1), skip=())
    for key in ("runs/observations", "data/time", "data/values", "data/std", "data/predicted"):
        content[key] = np.repeat(content[key], OBSERVATIONS, axis=-1)
    checkpoints.write(store.checkpoint(1), content | {"data/sizes": np.array([OBSERVATIONS])})
    for member, (attempt, *_) in store.attempts(1).items():
        np.save(attempt.record("observations.npy"), content["runs/observations"][member])


def reopen(store: Store) -> None:
    """Put the last iteration back in flight, with a third each of its runs done, running and pending."""
    last = store.last_iteration()
    store.summary_file(last).unlink()
    store.checkpoint(last).unlink()
    for member, (attempt, *_) in store.attempts(last).items():
        for name in ((), ("verdict.json", "outcome"), ("verdict.json", "outcome", "started"))[member % 3]:
            attempt.record(name).unlink()


@contextmanager
def serving(store: Store) -> Iterator[str]:
    command = [sys.executable, "-m", "ukiyo", "dashboard", str(store.root)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def costs(store: Store) -> dict[str, float]:
    with serving(store) as url:

        def get(route: str, query: str = "") -> bytes:
            with OPENER.open(url.replace("/?", f"/api/{route}?") + query) as response:
                return bytes(response.read())

        first = json.loads(get("refresh"))
        known = f"&have={first['finished']}&edition={first['edition']}"
        return {
            "refresh": seconds(lambda: get("refresh", known), 100),
            "a run's detail": seconds(lambda: get("runs/1/0"), 100),
            "opening the page": seconds(lambda: get("refresh")),
            "/api/status": seconds(lambda: get("status")),
        }


def compare(when: str, small: Store, big: Store) -> None:
    few, many = costs(small), costs(big)
    for what in few:
        print(f"       {when}, {what}: {1e3 * many[what]:.1f} ms against the piston's {1e3 * few[what]:.1f} ms")
    for what in ("refresh", "a run's detail"):
        report(f"{when}, {what} against the piston's", many[what] / few[what], at_most=5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        stores = piston(Path(scratch)), large(Path(scratch))
        compare("finished", *stores)
        for each in stores:
            reopen(each)
        compare("in flight", *stores)
    finish()
