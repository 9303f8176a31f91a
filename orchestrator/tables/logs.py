"""Numbers in a solver's log: after a label, or in the groups of a regular expression."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from ..config.observations import Layout
from .cells import NUMBER, is_text, numbers
from .lines import require_short
from .table import ReadError, Table

_STEADY = 3  # steps that all show the label equally often, and so show that a last one with fewer is cut short
_CELL = re.compile(r"[^\s,;()\[\]]+")
_VALUE = re.compile(rf"({NUMBER})[^\W\d_]*\.?")  # with any unit, and the full stop of a sentence
_NAMES = {1: ["value"], 2: ["x", "y"], 3: ["x", "y", "z"]}


@dataclass(slots=True)
class _Step:
    start: int  # its line; 0 for what comes before the first step
    time: str
    sightings: int = 0  # of the label
    found: list[tuple[int, list[str]]] = field(default_factory=list)  # lines and their numbers; of a step, the last

    def add(self, at: int, cells: list[str]) -> None:
        self.sightings += 1
        if self.start:
            self.found.clear()
        self.found.append((at, cells))


def after_label(path: Path, lines: Iterable[str], told: Layout) -> Table:
    """A row for each step that has the label, with its last numbers. A log without steps has a row for each label."""
    assert told.label
    steps, last_line = _steps(path, lines, told.label, told)
    labelled = [step for step in steps[1:] if step.sightings]
    if labelled:
        found = [(step.found[-1][0], [step.time, *step.found[-1][1]]) for step in labelled]
    elif not (found := steps[0].found):
        cure = "copy the label from the log, in its own letter case"
        raise ReadError(f"{path}: no number follows {told.label!r}; {cure}")
    width = len(found[0][1])
    for at, cells in found:
        if len(cells) != width:
            raise ReadError(
                f"{path}, line {at}: has other numbers after {told.label!r} than line {found[0][0]}; "
                "make the label longer, unless the log is cut short"
            )
    starts = [step.start for step in steps[1:]]
    if _is_cut_short([step.sightings for step in labelled], [*starts, last_line + 1]):
        raise ReadError(f"{path}, line {starts[-1]}: this step lacks lines that the others have; the log is cut short")
    layout, names = f"the numbers after {told.label!r}", _names(width)
    if labelled:
        layout, names = f"{layout}, last in each step {told.step!r}", ["time", *_names(width - 1)]
    values, texts = numbers([cells for _, cells in found], told.decimal or ".")
    return Table(path, layout, names, values, [at for at, _ in found], texts)


def _steps(path: Path, lines: Iterable[str], label: str, told: Layout) -> tuple[list[_Step], int]:
    """The first stands for the lines before any step. Also the number of the last line."""
    after = re.compile(rf"(?<!\w){_loosely(label)}(?!(?<=\w)\w)[\s:=]*(.*)")
    hint = max(label.split(), key=len).strip(":=")  # quicker to look for
    start = re.compile(rf"\s*{_loosely(told.step)}[\s:=]*({NUMBER}|\S+)")
    steps, at = [_Step(0, "")], 0
    for at, line in enumerate(lines, 1):
        require_short(path, at, line)
        if (match := start.match(line)) and not is_text(match[1]):
            steps.append(_Step(at, match[1]))
        if hint in line and (match := after.search(line)) and (cells := _leading_numbers(match[1], told.decimal)):
            steps[-1].add(at, cells)
    return steps, at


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
