"""A campaign on a terminal. Names and logs are the user's text, so none of it is taken for markup."""

import shlex
from collections import Counter
from collections.abc import Iterable, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ..store.attempts import printable
from .runs import Run
from .status import Status

_LOOKS = {
    "pending": ("·", "dim"),
    "running": ("▸", "cyan"),
    "done": ("■", "blue"),
    "failed": ("✗", "dark_orange"),
    "cancelled": ("-", "yellow"),
}
_MOST_ROWS = 12


def view(status: Status) -> RenderableType:
    parts: list[RenderableType] = [_headline(status), _members(status)]
    if status["history"]:
        last = status["history"][-1]
        parts += [
            "",
            posterior(status["parameters"], last["mean"], last["std"], last["interval"], _MOST_ROWS),
        ]
    if failed := [run for run in status["runs"] if run["state"] == "failed"]:
        parts += ["", *(Text(_failure(run), style="dark_orange") for run in failed[-5:])]
    notes = [f"iteration {past['iteration']}: {note}" for past in status["history"] for note in past["notes"]]
    parts += map(Text, notes[-5:])
    parts += [Text(f"warning: {printable(warning)}", style="yellow") for warning in status["warnings"]]
    if status["state"] in ("paused", "cancelled"):
        parts += ["", Text(f"{printable(status['reason'])}\n{how_to_resume(status['directory'])}".strip())]
    return Group(*parts)


def how_to_resume(directory: object) -> str:
    return f"Continue with: ukiyo resume {shlex.quote(str(directory))}"


def posterior(
    names: Sequence[str],
    mean: Iterable[float],
    std: Iterable[float],
    interval: Iterable[Sequence[float]],
    most: int | None = None,
) -> Table:
    table = Table("parameter", box=None, pad_edge=False, header_style="bold")
    for heading in ("mean", "std", "2-sigma interval"):
        table.add_column(heading, justify="right")
    for name, centre, spread, (low, high) in list(zip(names, mean, std, interval, strict=True))[:most]:
        table.add_row(Text(name), f"{centre:.6g}", f"{spread:.4g}", f"[{low:.5g}, {high:.5g}]")
    if most and len(names) > most:
        table.add_row(f"and {len(names) - most} more")
    return table


def _headline(status: Status) -> Text:
    facts = [f"iteration {status['iteration']} of at most {status['max_iterations']}"]
    facts.append(f"{sum(run['state'] == 'done' for run in status['runs'])} runs done")
    if status["history"]:
        facts.append(f"misfit {status['history'][-1]['misfit']:.5g}")
    facts.append(f"{status['core_hours']:.3g} core-hours")
    state = status["state"] + ", converged" * status["converged"] + ", detached" * (status["driver"] == "detached")
    return Text.assemble((f"{status['name']}: {state}", "bold"), "\n", ", ".join(facts))


def _members(status: Status) -> Text:
    latest = {run["member"]: run["state"] for run in status["runs"] if run["iteration"] == status["iteration"]}
    counts = Counter(latest.values())
    marks = [_LOOKS[state] for state in latest.values()] if len(latest) <= 200 else []
    words = ", ".join(f"{counts[state]} {state}" for state in _LOOKS if counts[state])
    return Text.assemble(*marks, " " * bool(marks), words)


def _failure(run: Run) -> str:
    where = f"iteration {run['iteration']}, member {run['member']}, attempt {run['attempt']}"
    return printable(f"{where}: {run['cause'].replace('_', ' ')}: {run['detail']}")
