"""Delimited and whitespace tables."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggest
from ..text import decode

# A spreadsheet's #N/A, #DIV/0! or #### is a bad cell, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#+[,;])")


class ReadError(InputError):
    """A file does not hold the numbers that were asked of it."""


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]
    rows: Array
    lines: list[int]

    def column(self, key: int | str | None) -> Array:
        """A column by name or by number from 1; with no key, the only one."""
        width = self.rows.shape[1]
        if isinstance(key, str):
            key = self._number_of(key)
        if key is None and width > 1:
            raise ReadError(f"{self.path}: there are {width} columns; choose one with `value` (decimals take a point)")
        if (key := key or 1) > width:
            raise ReadError(f"{self.path}: there is no column {key}; choose from 1 to {width}")
        values = self.rows[:, key - 1]
        if (bad := ~np.isfinite(values)).any():
            line = self.lines[bad.argmax()]
            raise ReadError(f"{self.path}, line {line}: column {key} is not a finite number; mend or remove the row")
        return values

    def _number_of(self, name: str) -> int:
        if self.names.count(name) == 1:
            return self.names.index(name) + 1
        if name in self.names:
            raise ReadError(f"{self.path}: several columns are named {name!r}; choose one by its number")
        if self.names:
            raise ReadError(f"{self.path}: there is no column {name!r}; {suggest(name, self.names)}")
        raise ReadError(
            f"{self.path}, line {self.lines[0]}: no header above names these {self.rows.shape[1]} columns, "
            f"so there is no {name!r}; choose the column by its number"
        )


def read_table(path: Path) -> Table:
    """The table starts at the first line that is all numbers. From there on, nothing is skipped but comments."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise ReadError(f"{path}: cannot be read ({error.strerror}); check the name") from None
    above: dict[int, str] = {}
    rows: list[list[float]] = []
    lines: list[int] = []
    for number, line in enumerate((line.strip().rstrip(",;") for line in text.split("\n")), 1):
        if not line or (rows and _COMMENT.match(line)):
            continue
        row = _numbers(_cells(line))
        if rows and len(row) != len(rows[0]):
            raise _bad_row(path, number, line, len(rows[0]), lines[0])
        if row:
            rows.append(row)
            lines.append(number)
        else:
            above[number] = line
    if not rows:
        raise ReadError(
            f"{path}, line {max(above, default=1)}: the file ends with no rows of numbers; "
            "write one row for each value, with numbers alone, such as 0.5 or 2e-3"
        )
    return Table(path, _header(path, above, len(rows[0]), lines[0]), np.array(rows), lines)


def _cells(line: str) -> list[str]:
    delimiter = ";" if ";" in line else "," if "," in line else " "
    try:
        [cells] = csv.reader([line.replace("\t", " ")], delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _numbers(cells: list[str]) -> list[float]:
    try:
        return [float(cell) for cell in cells]
    except ValueError:
        return []


def _header(path: Path, above: dict[int, str], width: int, first: int) -> list[str]:
    """The nearest line with a name for each column; a comment only if there is no other."""
    plain = [(number, line) for number, line in reversed(above.items()) if not _COMMENT.match(line)]
    for number, line in plain[:1]:
        # Taken for a header, a damaged first row would vanish without a word.
        cells = _cells(line)
        if _numbers(cells[:1]) or (len(cells) == width and _numbers(cells[-1:])):
            raise _bad_row(path, number, line, width, first)
    for line in (*(line for _, line in plain), *(line.lstrip("# \t") for line in reversed(above.values()))):
        for names in (_cells(line), [name.strip(' "') for name in line.split("\t")]):
            if len(names) == width:
                return names
    return []


def _bad_row(path: Path, number: int, line: str, width: int, first: int) -> ReadError:
    return ReadError(
        f"{path}, line {number}: expected numbers in {width} columns, as on line {first}, got {line[:80]!r}; "
        "mend the row, or start it with #"
    )
