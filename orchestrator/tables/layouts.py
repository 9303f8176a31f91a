"""Tell a file's layout from its first bytes, and hand it to the reader for that layout."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from .. import limits
from ..config.observations import Layout
from ..text import decode, encoding_of
from . import blocks, delimited, logs, stored, workbooks
from .clean import read_clean_tables
from .laboratory import read_laboratory
from .lines import lines_of
from .table import ReadError, Table

_TINY = 1 << 11  # bytes of a file that gains nothing from NumPy's parser
_HEAD = 1 << 16  # bytes that show a table's layout, and whether the file is text
_TITLES_WITHIN = 1 << 20  # bytes in which the title of a first timed block is looked for
_ARRAYS = {b"\x89HDF": "HDF5", b"\x93NUMPY": "NumPy", b"PK\x03\x04": "a NumPy archive"}
_JSON = re.compile(r'\s*(\{\s*"|\[\s*([\[{]|(?:[-+.\deE]+|null|NaN)\s*(,|\]\s*$)))')


@dataclass(frozen=True)
class Wanted:
    """What will be taken from a file, so that a large one need not be kept whole. Empty means all."""

    nodes: frozenset[int] = frozenset()
    columns: frozenset[int | str] = frozenset()


def read_tables(path: Path, told: Layout, wanted: Wanted, code: str = "") -> list[Table]:
    """The main tables in the file's order, and then any minor ones. `code` is the text of the file of `told.reader`."""
    try:
        size = path.stat().st_size
        if told.reader:
            return stored.read_with(path, told.reader, code)
        if not path.is_file():
            raise ReadError(f"{path}: is not a plain file; name one")
        with path.open("rb") as file:
            head = file.read(min(size + 1, _TITLES_WITHIN))
        if workbooks.is_workbook(head):
            return _read_workbook(path, told)
        if told.sheet is not None:
            raise ReadError(f"{path}: is no workbook, so it has no sheet {told.sheet!r}; remove `sheet`")
        for mark, layout in _ARRAYS.items():
            if head.startswith(mark):
                return stored.read_arrays(path, layout, wanted.columns)
        return read_laboratory(path, head, wanted.columns) or _read_text(path, head, size, told, wanted)
    except OSError as error:
        raise ReadError(f"{path}: cannot be read ({error.strerror}); check the name") from None
    except UnicodeError as error:
        raise ReadError(f"{path}: cannot be decoded ({error}); set `encoding`") from None


def _read_text(path: Path, head: bytes, size: int, told: Layout, wanted: Wanted) -> list[Table]:
    encoding = told.encoding or encoding_of(head)
    start = decode(head, encoding)
    if "\0" in start[:_HEAD] and not (told.pattern or told.label):
        line = start.count("\n", 0, start.index("\0")) + 1
        raise ReadError(f"{path}, line {line}: is binary, not text; save it as CSV, or read it with your own `reader`")
    if told.label:
        with path.open(encoding=encoding, errors="replace") as file:
            return [logs.after_label(path, file, told)]
    layout = "log" if told.pattern else told.layout or _detect(start)
    if layout == "blocks":
        return blocks.read_blocks(path, start, encoding, wanted.nodes)
    is_large = layout == "table" and _TINY < size <= limits.CLEAN_TEXT and told.decimal != ","
    if is_large and (tables := read_clean_tables(path, head[:_HEAD], encoding, told)):
        return tables
    text = start if size <= len(head) else text_of(path, told.encoding)
    if told.pattern:
        return [logs.matches(path, text, told.pattern, told.decimal or ".")]
    return stored.read_json(path, text) if layout == "json" else delimited.read_text_tables(path, text, told)


def text_of(path: Path, encoding: str | None = None) -> str:
    if (size := path.stat().st_size) > limits.TEXT:
        raise ReadError(
            f"{path}: has {size / 1e6:,.0f} MB; the limit is {limits.CLEAN_TEXT // 10**6:,} MB for a table of plain "
            f"numbers and {limits.TEXT // 10**6} MB for other text; write fewer rows, or read it with your own `reader`"
        )
    return decode(path.read_bytes(), encoding)


def _detect(start: str) -> str:
    if _JSON.match(start):
        return "json"
    return "blocks" if blocks.are_blocks(start) else "table"


def _read_workbook(path: Path, told: Layout) -> list[Table]:
    told, tables = told.model_copy(update={"separator": "\t"}), []
    for place, text in workbooks.sheets(path, told.sheet).items():
        for table in delimited.tables_in(place, lines_of(place, text, told.skip, told.ignore), told):
            tables.append(replace(table, layout="a table in a workbook", context=f"{place.name} {table.context}"))
    if not tables:
        raise ReadError(f"{path}: has no rows of numbers; if its cells are formulas, save it from a spreadsheet first")
    return sorted(tables, key=lambda table: table.is_minor)
