"""A campaign on a terminal. Names and logs are the user's text, so none of it is taken for markup."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ..store.attempts import PREPARATION, printable
from ..store.runs import Run
from ..text import PROVISIONAL
from .runs import DOING, label_of, rows_of
from .status import Status, every_attempt

_LOOKS = {
    "pending": ("·", "dim"),
    "running": ("▸", "cyan"),
    "done": ("■", "blue"),
    "failed": ("✗", "dark_orange"),
    "cancelled": ("-", "yellow"),
}
_MOST_ROWS, _MOST_ITERATIONS = 12, 5  # of the posterior and of the grid, so that both fit on one screen
_MOST_LINES = 12  # of the grid: with many cases it shows fewer iterations, but always the last
_MOST_MARKS = 70  # more would wrap, so a longer line has only its counts
_MOST_NAMED = 4  # runs of a line that are named one by one
_MOST_FIXED = 6  # so that they stay on one line
_UNITS = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))


def view(status: Status) -> RenderableType:
    parts: list[RenderableType] = [_headline(status), "", _grid(status)]
    if status["history"]:
        last = status["history"][-1]
        figures = last["mean"], last["std"], last["interval"]
        parts += ["", posterior(status["parameters"], *figures, last["provisional"], _MOST_ROWS)]
    if status["fixed"]:
        parts.append(Text(_fixed(status["fixed"])))
    if failed := [run for run in every_attempt(status) if run["state"] == "failed"]:
        parts += ["", *(Text(_failure(run), style="dark_orange") for run in failed[-5:])]
        last = f"{shlex.quote(status['directory'])} {failed[-1]['iteration']}.{failed[-1]['member']}"
        parts.append(Text(f"{len(failed)} failed in all. See one with: ukiyo logs {last}", style="dim"))
    notes = [f"iteration {past['iteration']}: {note}" for past in status["history"] for note in past["notes"]]
    parts += map(Text, notes[-5:])
    parts += [Text(f"warning: {printable(warning)}", style="yellow") for warning in status["warnings"]]
    if status["state"] in ("paused", "cancelled"):
        parts += ["", Text(f"{printable(status['reason'])}\nContinue with: {status['resume']}".strip())]
    elif status["reason"]:
        parts += ["", Text(printable(status["reason"]))]
    return Group(*parts)


def posterior(
    names: Sequence[str],
    mean: Iterable[float],
    std: Iterable[float],
    interval: Iterable[Sequence[float]],
    provisional: bool = False,
    most: int | None = None,
) -> RenderableType:
    table = Table("parameter", box=None, pad_edge=False, header_style="bold")
    for heading in ("mean", "provisional std" if provisional else "std", "2-sigma interval"):
        table.add_column(heading, justify="right")
    for name, centre, spread, (low, high) in list(zip(names, mean, std, interval, strict=True))[:most]:
        table.add_row(Text(name), f"{centre:.6g}", f"{spread:.4g}", f"[{low:.5g}, {high:.5g}]")
    if most and len(names) > most:
        table.add_row(f"and {len(names) - most} more")
    return Group(table, Text(PROVISIONAL, style="yellow")) if provisional else table


def _headline(status: Status) -> Text:
    facts = [f"iteration {status['iteration']} of at most {status['max_iterations']}"]
    if len(status["questions"]) > 1:
        facts.insert(0, f"question {len(status['questions'])}")
    facts.append(f"{sum(run['state'] == 'done' for run in status['runs'])} runs done")
    if status["history"]:
        facts.append(f"misfit {status['history'][-1]['misfit']:.5g}")
    wasted = f" ({status['core_hours_wasted']:.3g} wasted)" if status["core_hours_wasted"] else ""
    facts.append(f"{status['core_hours']:.3g} core-hours{wasted}")
    if status["seconds_left"]:
        facts.append(f"up to about {_duration(status['seconds_left'])} left")
    state = status["state"]
    if doing := DOING.get(status["task"]):
        state += f", {doing}" if state == "running" else f" while {doing}"
    state += ", converged" * status["converged"] + ", detached" * (status["driver"] == "detached")
    return Text.assemble((f"{status['name']}: {state}", "bold"), "\n", ", ".join(facts))


def _grid(status: Status) -> Text:
    """A line for each case and purpose in the last iterations."""
    lines = []
    for run in status.get("preparation", [])[-1:]:
        reason = f" ({printable(run['detail'])})" if run["state"] == "pending" and run["detail"] else ""
        lines.append(Text.assemble("    ", _LOOKS[run["state"]], f" preparation {run['state']}{reason}"))
    rows = _latest_rows(status)
    width = max((len(label_of(members[0])) for members in rows), default=0)
    activities = {past["iteration"]: past["activity"] for past in status["history"]}
    for members in rows:
        activity = activities.pop(members[0]["iteration"], "")
        lines.append(_line(members, width).append(activity and f"  {activity}", style="dim"))
    return Text("\n").join(lines)


def _latest_rows(status: Status) -> list[list[Run]]:
    latest: dict[int, list[Run]] = defaultdict(list)
    for run in status["runs"]:
        if run["iteration"] > status["iteration"] - _MOST_ITERATIONS:
            latest[run["iteration"]].append(run)
    rows: list[list[Run]] = []
    for runs in reversed(latest.values()):
        own = [[runs[place] for place in row["places"]] for row in rows_of(runs)]
        if rows and len(rows) + len(own) > _MOST_LINES:
            break
        rows = own + rows
    return rows


def _line(members: list[Run], label_width: int) -> Text:
    """A mark for each member, and the counts in words. Where lines have labels, also which runs these are."""
    line = Text.assemble((f"{members[0]['iteration']:3} ", "dim"))
    if label_width:
        line.append(f"{printable(label_of(members[0])):{label_width}} ")
    if len(members) <= _MOST_MARKS:
        line.append_tokens([*(_LOOKS[run["state"]] for run in members), (" ", None)])
    counts = Counter(run["state"] for run in members)
    line.append(", ".join(f"{counts[state]} {state}" for state in _LOOKS if counts[state]))
    if reasons := sorted({run["detail"] for run in members if run["state"] == "pending"} - {""}):
        line.append(f" ({printable(', '.join(reasons))})")
    if label_width:
        names = [f"{run['iteration']}.{run['member']}" for run in members]
        names = names if len(names) <= _MOST_NAMED else [*names[:2], "…", names[-1]]
        line.append(f"  {' '.join(names)}", style="dim")
    return line


def _fixed(fixed: dict[str, float]) -> str:
    values = [f"{name} = {value:.6g}" for name, value in list(fixed.items())[:_MOST_FIXED]]
    more = f", and {len(fixed) - _MOST_FIXED} more" if len(fixed) > _MOST_FIXED else ""
    return printable(f"fixed: {', '.join(values)}{more}")


def _failure(run: Run) -> str:
    what = "the preparation" if run["iteration"] == PREPARATION else f"run {run['iteration']}.{run['member']}"
    if label := label_of(run):
        what += f" ({label})"
    return printable(f"{what}, attempt {run['attempt']}: {str(run['cause']).replace('_', ' ')}: {run['detail']}")


def _duration(seconds: float) -> str:
    unit, size = next((unit, size) for unit, size in _UNITS if seconds >= 2 * size or size == 1)
    return f"{seconds / size:.0f} {unit}"
