"""Timed blocks: a time, then a row for each node. Files are streamed, and only the wanted nodes are kept."""

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice
from math import isfinite
from pathlib import Path

import numpy as np

from .. import limits
from ..config.observations import Layout
from .cells import NUMBER, number, split
from .delimited import tables_in
from .headers import motion
from .lines import Lines, require_short
from .table import ReadError, Table, too_large

_COUNTED = re.compile(rf"\s*(?:Vector|Scalar) .*\n *\d{{1,12}} *\n *{NUMBER} *\n")
_TITLED = re.compile(r"for set \S+ and time |\( at time ")
_TIME = re.compile(r"\btime[\s=:]+([-+.]?\d[^\s),]*|\*+|nan)", re.IGNORECASE)
_ROW_STARTS = frozenset("0123456789+-.*")
_MOST_PROSE = 20_000  # lines outside the blocks that are searched for other tables
_IDS = ("node", "elem", "element", "id")


def are_blocks(head: str) -> bool:
    return bool(_COUNTED.match(head) or _TITLED.search(head))


def read_blocks(path: Path, head: str, encoding: str, nodes: frozenset[int]) -> list[Table]:
    """A table for each kind of block, with the time in column 1. With no `nodes`, all are kept.

    After them come the tables that stand between the blocks.
    """
    prose: Lines = []
    with path.open(encoding=encoding, errors="replace") as file:
        lines = enumerate(file, 1)
        kinds = [_counted(path, lines, nodes)] if _COUNTED.match(head) else _titled(path, lines, nodes, prose)
    others = tables_in(path, prose, Layout(separator=" "))
    if tables := [kind.table() for kind in kinds if kind.lines]:
        return tables + [replace(table, is_minor=True) for table in others if not table.is_minor]
    if nodes and kinds:
        raise ReadError(f"{path}: has no node {min(nodes)}; `ukiyo read` without a node shows those that it has")
    raise ReadError(f"{path}: has no rows of numbers below a title with a time; check the solver's output requests")


@dataclass
class _Kind:
    """The rows of all the blocks with one title."""

    path: Path
    title: str
    names: list[str]
    values: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    flaws: dict[tuple[int, int], str] = field(default_factory=dict)
    blocks: list[list[int]] = field(default_factory=list)  # the line and the rows kept of each
    width: int = 0

    def add(self, at: int, time: float, cells: list[str]) -> None:
        self.width = self.width or len(cells)
        if len(cells) != self.width:
            raise ReadError(f"{self.path}, line {at}: has {len(cells)} numbers, not {self.width}; the row is damaged")
        if len(self.values) > limits.NUMBERS:
            raise too_large(self.path, "choose one with node = ...")
        row = [time, *map(number, cells)]
        if not isfinite(sum(row)):
            self.flaws |= {(len(self.lines), index): cell for index, cell in enumerate(cells, 1)}
        self.values.extend(row)
        self.lines.append(at)
        self.blocks[-1][1] += 1

    def table(self) -> Table:
        most = max(rows for _, rows in self.blocks)
        for at, rows in self.blocks:
            if rows < most:
                raise ReadError(f"{self.path}, line {at}: this block lacks rows that the others have; it is cut short")
        names = self.names if len(self.names) == self.width else ["node", *self.names]
        if len(names) != self.width:
            names = ["node", *motion(self.width - 1)] if self.width > 1 else ["value"]
        texts = {index: [""] * len(self.lines) for index in {index for _, index in self.flaws}}
        for (row, index), cell in self.flaws.items():
            texts[index][row] = cell
        values = np.frombuffer(self.values).reshape(len(self.lines), -1)
        layout = f"{len(self.blocks)} timed block{'s' * (len(self.blocks) > 1)} of {self.title!r}"
        aliases = [["", "node"]] if names[0].lower() in _IDS else []
        return Table(
            self.path, layout, ["time", *names], values, self.lines, dict(texts), aliases, self.title, is_timed=True
        )


def _titled(path: Path, lines: Iterable[tuple[int, str]], nodes: frozenset[int], prose: Lines) -> list[_Kind]:
    """Each block has its time in a title, and perhaps a line of names. The next text ends it, and joins the `prose`."""
    kinds: dict[tuple[str, str], _Kind] = {}
    ids = _row_starts(nodes)
    kind, title, header, time, start = None, None, "", 0.0, 0
    for at, whole in lines:
        if len(whole) > limits.LINE:
            require_short(path, at, whole)
        if not (line := whole.lstrip()):
            continue
        is_a_row = line[0] in _ROW_STARTS or line[:3].lower() in ("nan", "inf")
        if is_a_row and title is not None:
            if kind is None:
                kind = kinds.get((title, header)) or _Kind(path, title, _names(title, header))
                kinds[title, header] = kind
                kind.blocks.append([start, 0])
            if line.startswith(ids):
                kind.add(at, time, split(line.rstrip("L \n"), " "))
        elif not is_a_row and (match := _TIME.search(line)):
            kind, title, header, time, start = None, _title(line[: match.start()]), "", _time(path, at, match[1]), at
        elif kind is None and title is not None:
            header = line.strip()
        else:
            kind = title = None
            if len(prose) < _MOST_PROSE:
                prose.append((at, whole.rstrip()))
    if kind is None and title is not None and any(title == known for known, _ in kinds):
        raise ReadError(f"{path}, line {start}: this block has no rows; the file is cut short")
    return list(kinds.values())


def _title(text: str) -> str:
    """Without the number of the step, which changes from block to block."""
    text = re.sub(r"(?<=\b[a-z]) (?=[a-z]\b)", "", text)  # n o d a l
    text = re.sub(r"(?<!set)\s\d+\s", " ", text)
    return re.sub(r"\W*\b(and|at)$", "", " ".join(text.split())) or "time"


def _names(title: str, header: str) -> list[str]:
    if listed := re.search(r"\(([^()]+)\)", title):
        return [name.strip() for name in listed[1].split(",")]
    return re.sub(r"(?<=\b[xyz]) ", "-", header.replace("nodal point", "node")).split()


def _counted(path: Path, lines: Iterator[tuple[int, str]], nodes: frozenset[int]) -> _Kind:
    """A title and the number of nodes; then for each step a line with the time, and a row for each node."""
    filled = ((at, line) for at, line in lines if not line.isspace())
    kind, size = _Kind(path, next(filled)[1].strip(), []), int(next(filled)[1])
    ids = _row_starts(nodes)
    for start, line in filled:
        time, at, has_ids = _time(path, start, line.strip()), start, None
        kind.blocks.append([start, 0])
        for node, (at, row) in zip(count(1), islice(lines, size)):
            if has_ids is None:
                has_ids = len(cells := row.split()) > 1 and cells[0].isdecimal()
            if row.lstrip().startswith(ids) if has_ids else (not nodes or node in nodes):
                kind.add(at, time, split(row if has_ids else f"{node} {row}", " "))
        if at < start + size:
            raise ReadError(f"{path}, line {at}: the block has {at - start} of its {size} rows; the file is cut short")
    return kind


def _row_starts(nodes: frozenset[int]) -> tuple[str, ...]:
    """How the rows of these nodes begin. With no nodes, any row fits."""
    return tuple(f"{node}{after}" for node in nodes for after in " \t-*") or ("",)


def _time(path: Path, at: int, text: str) -> float:
    if not isfinite(time := number(text)):
        raise ReadError(f"{path}, line {at}: expected the time of a block, got {text[:80]!r}; the file is damaged")
    return time
