"""A small real campaign whose solver keeps a ledger of its own, outside ukiyo's records."""

import json
import shlex
import subprocess
from collections import Counter

import numpy as np
from forked import Forked
from support import eventually

from ukiyo import Campaign, calibrate

DATA = [3.1, -0.9, 4.0]
FILE = """\
[parameters.a]
mean = 0.5
std = 0.5

[parameters.b]
mean = 1.5
std = 0.5

[model]
templates = {{ "deck.sh" = "deck.sh.j2" }}
{model}

[[observations]]
name = "y"
output = {{ file = "out" }}
data = {{ values = {data} }}
noise = {{ std = 0.1 }}

[inversion]
max_iterations = {iterations}
tolerance = 0

[execution]
{execution}
"""
DECK = """\
run=$UKIYO_ITERATION.$UKIYO_MEMBER attempt=$UKIYO_ATTEMPT a={{ a }} b={{ b }} folder=%s
echo "start $run" >>"$folder/ledger"
. "$folder/hook.sh"
awk -v a=$a -v b=$b 'BEGIN { printf "%%.17g\\n%%.17g\\n%%.17g\\n", a + b, a - b, 2 * a + b }' >out
echo "finish $run" >>"$folder/ledger"
"""
# For hooks: hold a run until the test lets it go.
HOLD = 'until [ -e "$folder/go" ]; do sleep 0.2; done'


def forward(point):
    a, b = point
    return [a + b, a - b, 2 * a + b]


class Rig:
    """`hook` is shell that each run sources first. It sees $run (iteration.member), $attempt, $a, $b and $folder."""

    def __init__(self, folder, hook="", execution="", iterations=2, model='command = "bash deck.sh"'):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.iterations = folder, iterations
        self.file, self.directory = folder / "campaign.toml", folder / "campaign.run"
        self.file.write_text(FILE.format(data=DATA, iterations=iterations, execution=execution, model=model))
        (folder / "deck.sh.j2").write_text(DECK % shlex.quote(str(folder)))
        (folder / "ledger").touch()
        self.hook(hook)

    def hook(self, shell):
        (self.folder / "hook.sh").write_text(shell + "\n")

    def edit(self, old, new):
        assert old in self.file.read_text()
        self.file.write_text(self.file.read_text().replace(old, new))

    def go(self):
        (self.folder / "go").touch()

    def run(self, **options):
        return Campaign.create(self.file, **options).run()

    def spawn(self, *options):
        """A driver in a process of its own."""
        return Forked("run", self.file, *options)

    def ledger(self, event):
        lines = (self.folder / "ledger").read_text().splitlines()
        return Counter(line.split()[1] for line in lines if line.startswith(event))

    def await_starts(self, count):
        eventually(lambda: self.ledger("start").total() >= count)

    def status(self):
        return json.loads(json.dumps(Campaign(self.directory).status()))

    def causes(self):
        """Of the failed attempts, by run."""
        failed = [run for run in self.status()["runs"] if run["cause"]]
        return [(f"{run['iteration']}.{run['member']}", run["cause"]) for run in failed]

    def assert_undisturbed(self, exactly=True):
        """The posterior is that of the same model run in memory, and no run has finished twice."""
        result = Campaign(self.directory).result()
        expected = calibrate(forward, [0.5, 1.5], np.eye(2) / 4, DATA, 0.1, "uki", self.iterations, 0)
        assert result.iterations == self.iterations
        np.testing.assert_allclose(result.mean, expected.mean, rtol=0 if exactly else 1e-10)
        np.testing.assert_allclose(result.covariance, expected.covariance, rtol=0 if exactly else 1e-10)
        assert set(self.ledger("finish").values()) == {1}

    def running(self, run):
        """The latest record of this run, once the solver has started."""
        eventually(lambda: self.ledger("start")[run])
        return [row for row in self.status()["runs"] if f"{row['iteration']}.{row['member']}" == run][-1]


def queued():
    """The names of the jobs that are pending or running."""
    return subprocess.check_output(["squeue", "--noheader", "--format=%j"], text=True).split()


def slurm_says(*command):
    return subprocess.check_output(command, text=True).strip()
