"""Delimited and whitespace tables."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggest
from ..text import decode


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
            if key not in self.names:
                raise ReadError(f"{self.path}: there is no column {key!r}; {suggest(key, self.names)}")
            key = self.names.index(key) + 1
        if key is None and width > 1:
            raise ReadError(f"{self.path}: there are {width} columns; choose one with `value`")
        if (key := key or 1) > width:
            raise ReadError(f"{self.path}: there is no column {key}; choose from 1 to {width}")
        values = self.rows[:, key - 1]
        if (bad := ~np.isfinite(values)).any():
            line = self.lines[bad.argmax()]
            raise ReadError(f"{self.path}, line {line}: column {key} is not a finite number; mend or remove the row")
        return values


def read_table(path: Path) -> Table:
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise ReadError(f"{path}: cannot be read ({error.strerror}); check the name") from None
    names: list[str] = []
    rows: list[list[float]] = []
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        separator = ";" if ";" in line else r"\s*,\s*|\s+"
        cells = [cell.strip(' "') for cell in re.split(separator, line.strip("# \t"))]
        if cells == [""] or (rows and line.lstrip().startswith("#")):
            continue
        try:
            row = [float(cell) for cell in cells] if not line.lstrip().startswith("#") else []
        except ValueError:
            row = []
        if not rows and not row:
            names = cells
        elif rows and len(row) != len(rows[0]):
            raise ReadError(f"{path}, line {number}: expected {len(rows[0])} numbers; mend or remove the row")
        else:
            rows.append(row)
            lines.append(number)
    if not rows:
        raise ReadError(f"{path}: there are no rows of numbers; add one row for each value")
    return Table(path, names, np.array(rows), lines)
