"""The user's tables that decks are made from. Such a file is one table and nothing else, and its cells may be text."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..text import encoding_of
from . import workbooks
from .cells import COMMENT, NUMBER, is_number, number
from .headers import are_units
from .layouts import text_of
from .lines import SEPARATORS, Lines, cells_of, doubtful_comma, lines_of

Cell = int | float | str
_Rows = dict[int, list[str]]  # cells, by line number

_FAILED = re.compile(r"[+-]?(nan|inf|infinity)|#?n/a|#(div/0!|value!|ref!|num!|name\?)|total|sum", re.IGNORECASE)
_ANNOTATED = re.compile(rf"{NUMBER}\s*[\s#!%].*|.*[\s~<>]{NUMBER}|[+-]?\d{{1,3}}([., '\xa0\u202f]\d{{3}})+[.,]\d+")
# Windows-1252 is only a guess for what is not UTF-8. Western text has no such runs of other letters.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[ÃÂ][\xa0-\xbf]|\ufffd")
_QUOTE_OR_REMARK = re.compile(r'"[^"]*"|(?<=\d) +# .*')
_LONGEST_WHOLE = 100  # digits of an integer
_MAGIC = 1024  # bytes that tell a workbook


class Row:
    """Cells by column name, whatever its case. Not a dict, whose methods would hide columns such as `values`."""

    def __init__(self, cells: dict[str, Cell]) -> None:
        self._cells = {name.casefold(): cell for name, cell in cells.items()}

    def __getitem__(self, name: str) -> Cell:
        return self._cells[str(name).casefold()]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __repr__(self) -> str:
        return repr(self._cells)


def read_rows(path: Path) -> list[Row]:
    names, rows = _read(path)
    if not names:
        raise InputError(f"{path}, line {min(rows)}: is not a header; start the table with a name for each column")
    return [Row(dict(zip(names, row, strict=True))) for row in rows.values()]


def read_points(path: Path) -> list[list[float]]:
    """The columns x, y and z if there are any, and otherwise all."""
    names, rows = _read(path)
    axes = [i for axis in "xyz" for i, name in enumerate(names) if re.fullmatch(rf"{axis}\s*([(\[].*)?", name.lower())]
    points = {line: [row[i] for i in axes] or row for line, row in rows.items()}
    for line, point in points.items():
        if text := [cell for cell in point if isinstance(cell, str)]:
            raise InputError(f"{path}, line {line}: {text[0]!r} is not a coordinate; write a number")
    return [[float(cell) for cell in point] for point in points.values()]


def _read(path: Path) -> tuple[list[str], dict[int, list[Cell]]]:
    """The names, if there are any, and the rows by line number."""
    lines, separator = _lines(path)
    rows = {at: cells_of(line, separator, vectors=False) for at, line in lines if not COMMENT.match(line)}
    width = max((place + 1 for cells in rows.values() for place, cell in enumerate(cells) if cell), default=0)
    rows = {at: cells[:width] for at, cells in rows.items()}
    names = _take_header(path, rows)
    if not rows:
        raise InputError(f"{path}: has no rows; add some below the header")
    width = len(names or rows[min(rows)])
    names = names or _commented_header([line for at, line in lines if at == min(rows) - 1], separator, width)
    for at, cells in rows.items():
        if len(cells) < width or any(cells[width:]):
            cure = "give every row a cell for each column, and start any other line with #"
            raise InputError(f"{path}, line {at}: has {len(cells)} cells, not {width}; {cure}")
    has_commas, doubt = doubtful_comma(rows, rows.values())
    if doubt and separator != ";":  # a file with semicolons has decimal commas
        raise _two_ways(path, *doubt)
    decimal = "," if has_commas or doubt else "."
    values = {at: [_cell(path, at, cell, decimal) for cell in cells[:width]] for at, cells in rows.items()}
    _require_only_rows(path, values)
    return names, values


def _lines(path: Path) -> tuple[Lines, str]:
    """Also their separator. Since cells may be text, it is one that the last rows all have."""
    with path.open("rb") as file:
        is_workbook = workbooks.is_workbook(file.read(_MAGIC))
    if is_workbook:
        if len(texts := [text for text in workbooks.sheets(path).values() if text.strip()]) > 1:
            raise InputError(f"{path}: has {len(texts)} sheets with cells; keep the table in a file of its own")
        return lines_of(path, "".join(texts)), "\t"
    lines = lines_of(path, text_of(path).rstrip("\x1a").replace("\0", ""))
    rows = [(at, line) for at, line in lines if not COMMENT.match(line)]
    if encoding_of(path.read_bytes()) == "cp1252":
        for at, line in rows:
            if _GARBLED.search(line):
                raise InputError(f"{path}, line {at}: the text is in an unknown encoding; save the file as UTF-8")
    last = [_QUOTE_OR_REMARK.sub("", line) for _, line in rows[-2:]]
    shared = (mark for mark in SEPARATORS if mark != " " and all(mark in line for line in last))
    return lines, next(shared, " ")


def _require_only_rows(path: Path, rows: dict[int, list[Cell]]) -> None:
    """No total, no formula that failed and no number with a note, any of which would reach the deck as text."""
    for column in zip(*rows.values(), strict=True):
        words = {line: cell for line, cell in zip(rows, column, strict=True) if isinstance(cell, str)}
        if len(words) == len(rows):  # a column of text
            continue
        for line, word in words.items():
            if _FAILED.fullmatch(word) or _ANNOTATED.fullmatch(word):
                raise InputError(f"{path}, line {line}: has {word!r} among numbers; write a number, or remove the row")
    wordy = [line for line, row in rows.items() if all(isinstance(cell, str) for cell in row)]
    if wordy and len(wordy) < len(rows):
        raise InputError(f"{path}, line {wordy[0]}: has no number, unlike other rows; if it is no row, start it with #")


def _commented_header(above: list[str], separator: str, width: int) -> list[str]:
    names = cells_of("".join(above).lstrip("#%!/ \t"), separator, vectors=False)
    return names if len(set(names)) == len(names) == width and all(names) else []


def _take_header(path: Path, rows: _Rows) -> list[str]:
    """Remove the header from `rows`, with any titles above it and any units below it."""
    width, top = len(rows[max(rows)]) if rows else 0, min(rows, default=0)
    for line, cells in list(rows.items()):
        names = [cell for cell in cells if cell]
        if len(names) == width and not any(map(is_number, names)):
            if len({name.casefold() for name in names}) < width:
                raise InputError(f"{path}, line {line}: names two columns alike; rename one")
            del rows[line]
            if len(rows) > 1 and are_units(rows[min(rows)]) and any(map(is_number, rows[max(rows)])):
                del rows[min(rows)]
            return names
        if sum(map(is_number, names)) * 2 >= len(names) or len(names) == width:
            break
        del rows[line]
    if top and top not in rows:
        cure = "give each column a name, write decimals with a point, and start a title with #"
        raise InputError(f"{path}, line {top}: does not name the {width} columns of the last row; {cure}")
    return []


def _cell(path: Path, line: int, text: str, decimal: str) -> Cell:
    if math.isfinite(value := number(text, decimal)):
        is_whole = text.lstrip("+-\N{MINUS SIGN}").isdecimal() and len(text) < _LONGEST_WHOLE
        return int(text.replace("\N{MINUS SIGN}", "-")) if is_whole else value
    if math.isnan(value) and is_number(text):
        raise _two_ways(path, line, text)
    return text.replace("\N{MINUS SIGN}", "-")


def _two_ways(path: Path, line: int, cell: str) -> InputError:
    cure = "write every number with a decimal point, and no mark for thousands"
    return InputError(f"{path}, line {line}: {cell!r} can be read in two ways; {cure}")
