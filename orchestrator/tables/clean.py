"""The quick way for a large table of plain numbers: find its layout in its head, and let NumPy parse the rest."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..config.observations import Layout
from ..text import decode
from .delimited import tables_in
from .draft import LIKE_A_ROW
from .lines import SEPARATORS, Lines, lines_of
from .table import Table

_HEAD_ROWS = 60  # enough to tell the layout
_CHUNK = 1 << 18  # bytes, few enough to stay in the processor's cache


def read_clean_tables(path: Path, head: bytes, encoding: str, told: Layout) -> list[Table] | None:
    """None if anything is irregular."""
    with suppress(ValueError):
        lines = lines_of(path, decode(head, encoding), told.skip, told.ignore)[:-1]
        table, *others = tables_in(path, _without_most_rows(lines), told)
        are_settings = all(other.is_minor and other.lines[0] < table.lines[0] for other in others)
        if table.flaw or table.texts or not are_settings:
            return None
        separator = told.separator or next(key for key, word in SEPARATORS.items() if table.layout.endswith(word))
        rows = _load(path, encoding, separator, skipped=table.lines[0] - 1)
        if rows.shape[1] != table.width or not np.isfinite(rows).all():
            return None
        numbered = range(table.lines[0], _count_lines(path) + 1)
        if len(numbered) == len(rows):
            return [replace(table, rows=rows, lines=numbered), *others]
        if np.all(rows[1:, 0] >= rows[:-1, 0]):  # NumPy has passed over empty lines, and no new table follows one
            return [replace(table, rows=rows, lines=()), *others]
    return None


def _without_most_rows(lines: Lines) -> Lines:
    plain = 0
    for count, (_, line) in enumerate(lines):
        plain = plain + 1 if LIKE_A_ROW.match(line) else 0
        if plain == _HEAD_ROWS:
            return lines[:count]
    return lines


def _load(path: Path, encoding: str, separator: str, skipped: int) -> Array:
    with path.open(encoding=encoding) as file:
        # NumPy is quicker on a name than on an open file, but takes some suffixes for compression.
        source = file if path.suffix in (".gz", ".bz2", ".xz", ".lzma") else path.absolute()
        delimiter = None if separator == " " else separator
        return np.loadtxt(source, delimiter=delimiter, comments=None, skiprows=skipped, ndmin=2, encoding=encoding)


def _count_lines(path: Path) -> int:
    count, last = 0, b""
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            count += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            last = chunk[-1:]
    return count if last == b"\n" else count + 1
