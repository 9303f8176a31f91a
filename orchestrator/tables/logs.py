"""Numbers in a solver's log: after a label, or in the groups of a regular expression."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from ..config.observations import Layout
from ..text import listed
from .cells import NUMBER, is_text, numbers
from .lines import require_short
from .table import ReadError, Table

_STEADY = 3  # steps that all show the label equally often, and so show that a last one with fewer is cut short
_CELL = re.compile(r"[^\s,;()\[\]]+")
_VALUE = re.compile(rf"({NUMBER})[^\W\d_]*\.?")  # with any unit, and the full stop of a sentence
_GAP = r"(?:[\s:=]|\.{2,}|\.(?=\s))*+"  # between a label and its number, with any row of dots
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_NAMES = {1: ["value"], 2: ["x", "y"], 3: ["x", "y", "z"]}

_Row = tuple[int, list[str]]  # a line's number, and cells


class _Sightings:
    """Of the label, with the numbers after it."""

    def __init__(self) -> None:
        self.lone: list[_Row] = []  # before any step
        self.last: dict[int, _Row] = {}  # by the line of the step, and with its time first
        self.counts = Counter[int]()

    def add(self, at: int, cells: list[str], step: int, time: str) -> None:
        if step:
            self.last[step] = at, [time, *cells]
            self.counts[step] += 1
        else:
            self.lone.append((at, cells))


def after_label(path: Path, lines: Iterable[str], told: Layout) -> Table:
    """A row for each step that has the label, with its last numbers. A log without steps has a row for each label."""
    assert told.label
    whole, inner, leads, edges = _search(path, lines, told.label, told)
    # Where lines begin with "energy", that label does not mean "eroded energy" too.
    is_whole = (whole.last or whole.lone) and len(whole.last) >= len(inner.last)
    sightings = whole if is_whole else inner
    if not (found := list(sightings.last.values()) or sightings.lone):
        cure = "copy the label from the log, in its own letter case"
        raise ReadError(f"{path}: no number follows {told.label!r}; {cure}")
    width = len(found[0][1])
    for at, cells in found:
        if len(cells) != width:
            raise ReadError(
                f"{path}, line {at}: has other numbers after {told.label!r} than line {found[0][0]}; "
                "make the label longer, unless the log is cut short"
            )
    if _is_cut_short(list(sightings.counts.values()), edges):
        raise ReadError(f"{path}, line {edges[-2]}: this step lacks lines that the others have; the log is cut short")
    layout, names = f"the numbers after {told.label!r}", _names(width)
    if sightings.last:
        layout, names = f"{layout}, last in each step {told.step!r}", ["time", *_names(width - 1)]
    values, texts = numbers([cells for _, cells in found], told.decimal or ".")
    table = Table(path, layout, names, values, [at for at, _ in found], texts)
    if sightings is inner and len(leads) > 1:
        doubt = f"{path}: {told.label!r} stands after {listed(map(repr, leads))}, and all count; make the label longer"
        return replace(table, doubts=(doubt,))
    return table


def _search(
    path: Path, lines: Iterable[str], label: str, told: Layout
) -> tuple[_Sightings, _Sightings, list[str], list[int]]:
    """Where the label begins a line, where it follows other words, the last of those words, and the steps' edges."""
    after = re.compile(rf"(?<!\w){_loosely(label)}(?!(?<=\w)\w){_GAP}(.*)")
    hint = max(label.split(), key=len).strip(":=")  # quicker to look for
    start = re.compile(rf"\s*{_loosely(told.step)}{_GAP}({NUMBER}|\S+)")
    whole, inner, leads = _Sightings(), _Sightings(), dict[str, None]()
    steps, time, at = [0], "", 0
    for at, line in enumerate(lines, 1):
        require_short(path, at, line)
        if (match := start.match(line)) and not is_text(match[1]):
            steps.append(at)
            time = match[1]
        if hint in line and (match := after.search(line)) and (cells := _leading_numbers(match[1], told.decimal)):
            words = _WORD.findall(line, 0, match.start())
            leads.update(dict.fromkeys(words[-1:]))
            (inner if words else whole).add(at, cells, steps[-1], time)
    return whole, inner, list(leads), [*steps[1:], at + 1]


def _names(count: int) -> list[str]:
    return _NAMES.get(count) or [f"value{number}" for number in range(1, count + 1)]


def _is_cut_short(sightings: list[int], starts: list[int]) -> bool:
    """By how often each step shows the label, and by the lines at which the steps start and the last one ends."""
    earlier, lengths = sightings[1:-1], [end - start for start, end in pairwise(starts)]
    if len(earlier) < _STEADY or len(set(earlier)) > 1:
        return False
    return sightings[-1] < earlier[0] and lengths[-1] < min(lengths[:-1])


def _loosely(text: str) -> str:
    """As a pattern, whatever its spaces, and whether it ends in a colon, an equals sign or neither."""
    return r"\s*".join(map(re.escape, re.findall(r"\w+|\S", text.rstrip(" :=") or text)))


def _leading_numbers(text: str, decimal: str | None) -> list[str]:
    cells: list[str] = []
    for cell in re.findall(r"[^\s;()\[\]]+", text) if decimal == "," else _CELL.findall(text):
        if not is_text(cell):
            cells.append(cell)
            continue
        match = _VALUE.fullmatch(cell)
        if match and cell[len(match[1])] not in "eEdD":  # which would be an exponent that is cut short
            cells.append(match[1])
        break
    return cells


def matches(path: Path, text: str, pattern: str, decimal: str) -> Table:
    """A row for each match, and a column for each group."""
    expression, rows, lines = re.compile(pattern, re.MULTILINE), [], []
    for at, line in enumerate(text.split("\n"), 1):
        require_short(path, at, line)
    at, position = 1, 0
    for match in expression.finditer(text):
        at, position = at + text.count("\n", position, match.start()), match.start()
        rows.append([cell.strip() for cell in match.groups("")])
        lines.append(at)
    if not rows:
        raise ReadError(f"{path}: nothing matches the pattern '{pattern}'; try it with `ukiyo read --pattern`")
    named = {place: name for name, place in expression.groupindex.items()}
    names = [named.get(place, f"group{place}") for place in range(1, expression.groups + 1)]
    values, texts = numbers(rows, decimal)
    return Table(path, "the matches of a pattern", names, values, lines, texts)
