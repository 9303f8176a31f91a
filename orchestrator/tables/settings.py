"""An instrument may write no times, and give their start and their step among the settings above the table."""

import math
import re
from dataclasses import replace

import numpy as np

from .cells import NUMBER, is_number, is_text, number, split
from .lines import Lines
from .table import Sampling, Table

_START = re.compile(r"x0|t0|start|starttime|x(start|origin|zero)")
_STEP = re.compile(r"delta[xt]|d[xt]|[xt]?increment|timeincrement|(sample|sampling)(interval|period)|tinc")
_RATE = re.compile(r"(sample|sampling|scan)(rate|frequency)")
_SETTING = re.compile(rf"\W*([a-z][\w ]*?)\s*(?:[(\[](\w+)[)\]])?[\s:=,;\"]+({NUMBER})\s*(\w*)[\s,;\"]*", re.IGNORECASE)
_UNITS = {"": 1, "s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "Hz": 1, "kHz": 1e3, "MHz": 1e6}
_LONGEST = 200  # characters of a line that holds one setting


def without_columns(above: Lines, separator: str) -> Lines:
    """The lines, less any settings that stand in the last columns of the last two: their names over their values."""
    if not (count := len(_in_columns(above, separator))):
        return above
    return [*above[:-2], *((at, separator.join(_cells(line, separator)[:-count])) for at, line in above[-2:])]


def with_sampling(table: Table, above: Lines, separator: str) -> Table:
    labview = [split(line, separator) for _, line in above if "Delta_X" in line or "X0" in line]
    channels = {cells[0]: cells[1:] for cells in labview if cells}
    if "Delta_X" in channels and table.names:
        return _with_clock(table, channels)
    given = _in_columns(above, separator) or dict(filter(None, (_setting(line, separator) for _, line in above)))
    start, step, rate = (_first(given, kind) for kind in (_START, _STEP, _RATE))
    if rate and not step:
        step = 1 / rate
    return replace(table, sampling=Sampling(start, step)) if step and 0 < step < math.inf else table


def _first(given: dict[str, float], name: re.Pattern[str]) -> float | None:
    return next((value for key, value in given.items() if name.fullmatch(key)), None)


def _with_clock(table: Table, channels: dict[str, list[str]]) -> Table:
    """LabVIEW gives both for each channel, and leaves the first column empty."""
    starts, steps = (_distinct(channels.get(key, ["0"])) for key in ("X0", "Delta_X"))
    has_no_times = 0 in table.texts and not any(table.texts[0])
    if has_no_times:
        if len(starts) != 1 or len(steps) != 1:
            flaw = f"{table.path}: the channels differ in X0 or Delta_X; save it with a column of times"
            return replace(table, flaw=flaw)
        table.rows[:, 0] = starts.pop() + steps.pop() * np.arange(len(table.rows))
        del table.texts[0]
    return replace(table, aliases=[["time"], *table.aliases])


def _distinct(cells: list[str]) -> set[float]:
    return {number(cell.replace(",", ".")) for cell in cells if cell}


def _in_columns(above: Lines, separator: str) -> dict[str, float]:
    if len(above) < 2 or separator == " ":
        return {}
    names, values = (_cells(line, separator) for _, line in above[-2:])
    if len(names) != len(values) or not values or not is_text(values[0]):
        return {}
    given = {_plain(name): number(value) for name, value in zip(names, values, strict=True) if is_number(value)}
    is_last = all(map(is_number, values[len(values) - len(given) :]))
    return given if is_last and any(map(_STEP.fullmatch, given)) else {}


def _setting(line: str, separator: str) -> tuple[str, float] | None:
    if separator != ",":
        line = re.sub(r"(?<=\d),(?=\d)", ".", line[: _LONGEST + 1])
    if len(line) > _LONGEST or not (match := _SETTING.fullmatch(line)) or (unit := match[2] or match[4]) not in _UNITS:
        return None
    return _plain(match[1]), number(match[3]) * _UNITS[unit]


def _cells(line: str, separator: str) -> list[str]:
    return split(line.rstrip(separator + " "), separator)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
