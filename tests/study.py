"""A campaign file that is written from Python values, for a solver with load cases that is linear in a, b and c.

The solver writes the columns p, q and r, and notes each of its runs in a ledger of its own.
"""

import copy
import json
import shlex
import shutil
from collections import Counter

import numpy as np
from support import eventually

from ukiyo import Campaign

TIMES = np.array([1.0, 2.0, 3.0, 4.0])
TRUTH = {"a": 1.2, "b": 0.7, "c": 0.4}
DECK = """\
folder=%s load={{ load }} a={{ a }} b={{ b }} c={{ c }} run=$UKIYO_ITERATION.$UKIYO_MEMBER
echo "start $UKIYO_CASE $load $a $b $c" >>"$folder/ledger"
. "$folder/hook.sh"
awk -v l=$load -v a=$a -v b=$b -v c=$c 'BEGIN { print "t,p,q,r"; for (t = 1; t <= 4; t++)
    printf "%%d,%%.17g,%%.17g,%%.17g\\n", t,
        l * a + b * t + c * t * t, l * a * t / 2 - b, a * t * t + 2 * b - l * c }' >out.csv
echo "finish $UKIYO_CASE $load $a $b $c" >>"$folder/ledger"
"""


def slopes(column, load=1.0):
    """(4, 3): the column is this times (a, b, c)."""
    one, t = np.ones(4), TIMES
    return np.transpose(
        {"p": [load * one, t, t * t], "q": [load * t / 2, -one, 0 * t], "r": [t * t, 2 * one, -load * one]}[column]
    )


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(inner)}" for key, inner in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


class Study:
    """Change `config`, and every method that uses the campaign writes the file again first."""

    def __init__(self, folder, loads=None, method="fast", **execution):
        """`loads` has each case's load; without it, the file has no [cases]."""
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.file, self.directory = folder, folder / "campaign.toml", folder / "campaign.run"
        self.template = folder / "deck.sh.j2"
        self.template.write_text((DECK if loads else DECK.replace("{{ load }}", "1")) % shlex.quote(str(folder)))
        self.config = {
            "parameters": {"a": {"mean": 1, "std": 0.5}, "b": {"mean": 1, "std": 0.5}, "c": {"value": 0.4}},
            "model": {"templates": {"deck.sh": "deck.sh.j2"}, "command": "bash deck.sh"},
            "cases": {name: {"load": load} for name, load in (loads or {}).items()},
            "observations": [],
            "inversion": {"method": method},
            "execution": {"workers": 4, "retries": 0} | execution,
        }
        (folder / "ledger").touch()
        self.hook("")

    def hook(self, shell):
        """Shell that each run sources first. It sees $run, $a, $b, $c, $load and $folder."""
        (self.folder / "hook.sh").write_text(shell + "\n")

    def go(self):
        (self.folder / "go").touch()

    def observe(self, column, case=None, std=0.1, rows=slice(None)):
        """Add an observation, and return its entry. With no `std`, it has no data."""
        entry = {"name": f"{column} {case}" if case else column} | ({"case": case} if case else {})
        entry["output"] = {"file": "out.csv", "time": "t", "value": column}
        if std:
            noise = 0.1 * np.random.default_rng(ord(column) + len(case or "")).standard_normal(4)
            values = self._slopes(entry) @ list(TRUTH.values()) + noise
            entry |= {"data": {"times": TIMES[rows].tolist(), "values": values[rows].tolist()}, "noise": {"std": std}}
        self.config["observations"].append(entry)
        return entry

    def write(self):
        """By rename, since a driver may be reading the file."""
        draft = self.file.with_suffix(".draft")
        draft.write_text("".join(f"{key} = {toml(value)}\n" for key, value in self.config.items()))
        return draft.replace(self.file)

    def run(self):
        return Campaign.create(self.write()).run()

    @property
    def campaign(self):
        self.write()
        return Campaign(self.directory)

    def ledger(self, event="start"):
        """(case, load, a, b, c) of each run, as text."""
        lines = [line.split(" ") for line in (self.folder / "ledger").read_text().splitlines()]
        return [tuple(words[1:]) for words in lines if words[0] == event]

    def new_runs(self, action):
        """What the action returns, and the number of runs of each case that it starts."""
        before = len(self.ledger())
        return action(), Counter(case for case, *_ in self.ledger()[before:])

    def copy(self, folder):
        """The study as it stands, in another folder. Its decks still name this one's ledger and hook."""
        twin = copy.deepcopy(self)
        shutil.copytree(self.file.parent, folder, symlinks=True)
        twin.file, twin.directory = folder / self.file.name, folder / self.directory.name
        return twin

    def await_state(self, state):
        eventually(lambda: Campaign(self.directory).status()["state"] == state, 120)

    def closed_form(self):
        """The mean and covariance of the free parameters, from the file as it is now."""
        rows, data = [], []
        for entry in (entry for entry in self.config["observations"] if "data" in entry):
            matrix, offset = self._split(entry, np.searchsorted(TIMES, entry["data"]["times"]))
            rows.append(matrix / entry["noise"]["std"])
            data.append((entry["data"]["values"] - offset) / entry["noise"]["std"])
        if self.config["inversion"].get("keep_prior"):
            free = [each for each in self.config["parameters"].values() if "mean" in each]
            rows.append(np.diag([1 / each["std"] for each in free]))
            data.append([each["mean"] / each["std"] for each in free])
        covariance = np.linalg.inv(np.vstack(rows).T @ np.vstack(rows))
        return covariance @ np.vstack(rows).T @ np.concatenate(data), covariance

    def assert_exact(self, result, may_fit_poorly=False):
        mean, covariance = self.closed_form()
        np.testing.assert_allclose(result.mean, mean, rtol=1e-7)
        np.testing.assert_allclose(result.covariance, covariance, rtol=1e-7)
        assert result.converged
        assert all(may_fit_poorly and "the fit is poor" in warning for warning in result.warnings)

    def assert_predicts(self, prediction, entry, result):
        matrix, offset = self._split(entry, slice(None))
        mean, std = matrix @ result.mean + offset, np.sqrt(np.diag(matrix @ result.covariance @ matrix.T))
        found = [prediction.time, prediction.mean, prediction.std, prediction.lower, prediction.upper]
        np.testing.assert_allclose(found, [TIMES, mean, std, mean - 2 * std, mean + 2 * std], rtol=1e-7)

    def _slopes(self, entry):
        return slopes(entry["output"]["value"], self.config["cases"].get(entry.get("case"), {}).get("load", 1.0))

    def _split(self, entry, rows):
        """The entry's slopes along the free parameters, and what the fixed ones add."""
        matrix, parameters = self._slopes(entry)[rows], self.config["parameters"].values()
        is_free = np.array(["mean" in each for each in parameters])
        return matrix[:, is_free], matrix @ [each.get("value", 0) for each in parameters]
