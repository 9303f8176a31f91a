"""What every reader gives: columns of numbers, with their names and the line of each row."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..arrays import Array
from ..errors import InputError, suggest

Rows = NDArray[np.intp] | NDArray[np.bool_]  # by position, or as a mask

TIMES = ("time", "flow-time", "t", "cur_time", "timestamp")
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]$")


class ReadError(InputError):
    """A file does not hold the numbers that were asked of it."""


class NoColumn(ReadError):
    """The file can be read, but lacks a column."""


@dataclass(frozen=True)
class Sampling:
    """The times of the rows, as the settings above a table give them."""

    start: float | None
    step: float


@dataclass(frozen=True)
class Table:
    path: Path
    layout: str  # in words, for the user
    names: list[str]  # one for each column, or none
    rows: Array  # (n, width); NaN where a cell is not a number
    lines: Sequence[int] = ()
    texts: dict[int, Sequence[str]] = field(default_factory=dict)  # the cells of the columns that hold such a NaN
    aliases: list[list[str]] = field(default_factory=list)  # rows of second names, such as units
    title: str = ""
    context: str = ""  # all the text above it
    node: int | None = None  # if the whole table is about one
    is_timed: bool = False  # whether its rows come from timed blocks
    is_minor: bool = False  # whether it is likelier settings or prose than what the file is for
    footer: int = 0  # last rows that have a word in place of a coordinate
    sampling: Sampling | None = None
    flaw: str = ""  # why it cannot be used, which matters only if it is chosen
    doubts: tuple[str, ...] = ()

    @property
    def in_brief(self) -> str:
        words = [repr(self.title[:60] or ", ".join(self.names[:4]) or "no title")]
        if sheet := re.search(r" \[(.+)\]$", str(self.path)):
            words.append(f"on sheet {sheet[1]!r}")
        return " ".join(words) + (f", from line {self.lines[0]}" if self.lines else "")

    @property
    def width(self) -> int:
        return int(self.rows.shape[1])

    @property
    def clock(self) -> int | None:
        """The number of the column whose name says that it is the time."""
        return next((found[0] + 1 for name in TIMES if (found := self.named(name))), None)

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}" if self.lines else f"{self.path}, row {row + 1}"

    def named(self, name: str) -> list[int]:
        """The columns that match best: exactly, then in any case and padding, then without a unit."""
        for names in (self.names, *self.aliases):
            for form in (str, _plain, _without_unit, _without_brackets):
                wanted = name if form is str else _plain(name)
                if found := [index for index, known in enumerate(names[: self.width]) if form(known) == wanted]:
                    return found
        return []

    def has(self, name: str) -> bool:
        return bool(self.named(name)) or self._is_a_place(name)

    def index(self, key: int | str | None) -> int:
        """Where a column is, from its name or its number from 1; with no key, the only one."""
        if isinstance(key, str):
            return self._index_of(key)
        if key is None and self.width > 1:
            raise ReadError(
                f"{self.path}: there are {self.width} columns; choose one with `value` "
                '(or, if the commas are decimal commas, set decimal = ",")'
            )
        if (key := key or 1) > self.width:
            raise NoColumn(f"{self.path}: there is no column {key}; choose from 1 to {self.width}")
        return key - 1

    def column(self, key: int | str | None, missing: Collection[str] = (), rows: Rows | None = None) -> Array:
        """Finite numbers, but for NaN in the cells whose text is among `missing`. Only `rows` are checked."""
        index = self.index(key)
        values = self.rows[:, index] if rows is None else self.rows[rows, index]
        for at in np.flatnonzero(~np.isfinite(values)):
            row = int(at if rows is None else rows[at])
            text = self.texts[index][row] if index in self.texts else str(values[at])
            if text not in missing:
                raise ReadError(f"{self.place(row)}: column {index + 1} {_complaint(text)}")
        return values

    def lacking(self, name: str, known: list[str]) -> NoColumn:
        """The error for a name that is none of the `known` ones."""
        if known:
            return NoColumn(f"{self.path}: there is no column {name!r}; {suggest(name, known)}")
        return NoColumn(
            f"{self.place(0)}: no header above names these {self.width} columns, "
            f"so there is no {name!r}; choose the column by its number"
        )

    def _is_a_place(self, name: str) -> bool:
        """Whether a name, as from a numbered sensor, can only be a column's number."""
        return name.isdecimal() and 0 < float(name) <= self.width and not re.search(r"\d", "".join(self.names))

    def _index_of(self, name: str) -> int:
        if found := self.named(name):
            if all(np.array_equal(self.rows[:, found[0]], self.rows[:, other]) for other in found[1:]):
                return found[0]
            numbers = " or ".join(str(index + 1) for index in found[:20])
            raise ReadError(f"{self.path}: several columns are named {name!r}; choose one by its number, {numbers}")
        if self._is_a_place(name):
            return int(name) - 1
        raise self.lacking(name, self.names)


def too_large(path: Path, cure: str) -> ReadError:
    return ReadError(f"{path}: holds more than the limit of {limits.NUMBERS:,} numbers; {cure}")


@contextmanager
def reading_as(path: Path, form: str) -> Iterator[None]:
    """Libraries raise nearly anything on a damaged file, and those in Rust not even an Exception."""
    try:
        yield
    except (ReadError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise ReadError(f"{path}: cannot be read as {form} ({error}); it may be damaged or incomplete") from None


def _plain(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _without_unit(name: str) -> str:
    return _UNIT.sub("", _plain(name))


def _without_brackets(name: str) -> str:
    return _plain(name).strip("()[]")


def _complaint(text: str) -> str:
    if not text:
        return 'is empty; mend or remove the row, or drop such rows with missing = [""]'
    cure = "mend or remove the row"
    if re.fullmatch(r"[-+]?\d+([.,]\d+)+([eE][-+]?\d+)?", text):
        cure = 'the file mixes points and commas, so say which marks decimals: decimal = "." or ","'
    else:
        cure += f", or drop such rows with missing = [{text[:40]!r}]"
    return f"is not a finite number, but {text[:40]!r}; {cure}"
