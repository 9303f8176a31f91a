"""A text is a sequence of tables among prose. This finds each stretch of rows; `joining` makes tables of them."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from ..sequences import thinned
from .cells import COMMENT, is_number, is_text, number
from .clocks import is_stamp
from .lines import Line, Lines, cells_of

_LAST_ROWS, _SOME_ROWS = 7, 50  # that show which columns hold numbers: the last ones, and some of all
_MOST_LOOKED_AT = 200  # columns
_FEWEST_TO_OUTVOTE = 3  # columns of numbers, for the others to show that a line with a number first is prose
_SUMMARY = re.compile(r"(?i)(total|sum|mean|average|avg|min|max|std|rms|count|end)(imum)?\b.*|.*[:=]")
_LIKE_A_NUMBER = re.compile(r"[-+.]*\d")


@dataclass
class Stretch:
    """Rows that follow each other, with nothing but comments and empty lines between them."""

    separator: str
    lines: Lines
    rows: list[list[str]]
    key: int = 0  # the first column of numbers
    footer: int = 0  # of the last rows, those with a word in that column

    @property
    def start(self) -> int:
        """The number of its first line."""
        return self.lines[0][0]

    @property
    def end(self) -> int:
        return self.lines[-1][0]

    @property
    def width(self) -> int:
        return len(self.rows[-1])

    @property
    def is_lone(self) -> bool:
        return len(self.rows) == 1

    @property
    def is_labelled(self) -> bool:
        """Whether its rows begin with a word, as settings and many lines of prose do."""
        first = self.rows[-1 - self.footer][0]
        return self.key > 0 and is_text(first) and not is_stamp(first)


@dataclass
class _Group:
    """Lines that have the shape of rows. The first and the last may yet be a header, a title or a footer."""

    separator: str
    missing: Collection[str]
    lines: Lines = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    comments: dict[int, Lines] = field(default_factory=dict)  # by the row that they stand before
    shortest: int = 0  # cells in a row
    fullest: int = 0  # cells up to the last that is no text

    def takes(self, row: list[str], has_number: bool) -> bool:
        if len(row) != self.shortest and not self._has_room_for(row):
            return has_number and self._is_widened_by(row)
        return has_number or not any(map(self._is_word_for_a_number, row, self.rows[-1]))

    def add(self, line: Line, row: list[str]) -> None:
        if self.rows and self._is_widened_by(row):
            self.rows = [each + each[-1:] * (len(row) - len(each)) for each in self.rows]
            self.shortest = len(row)
        self.shortest = min(self.shortest, len(row)) if self.rows else len(row)
        if self.fullest < len(row):
            self.fullest = max(self.fullest, up_to_numbers(row))
        self.lines.append(line)
        self.rows.append(row)

    def is_word(self, cell: str) -> bool:
        return not _LIKE_A_NUMBER.match(cell) and is_text(cell) and cell not in self.missing

    def is_mostly_text(self, place: int, columns: list[int]) -> bool:
        cells = (self.rows[place][column] for column in columns)
        words = sum(is_text(cell) and cell not in self.missing for cell in cells)
        return words > 0 and 2 * words >= len(columns)

    def has_gap_before(self, place: int) -> bool:
        """Whether an empty line or a comment stands before this row."""
        return self.lines[place][0] > self.lines[place - 1][0] + 1

    def _has_room_for(self, row: list[str]) -> bool:
        """Between separators, rows may differ in the empty cells and the text at their ends."""
        return self.separator != " " and max(self.fullest, up_to_numbers(row)) <= min(self.shortest, len(row))

    def _is_word_for_a_number(self, cell: str, above: str) -> bool:
        return is_text(cell) and cell not in self.missing and not is_text(above) and bool(above)

    def _is_widened_by(self, row: list[str]) -> bool:
        """A solver may write a shorter first row, before it has any values."""
        if not 1 < self.shortest < len(row) or len(self.rows) > 1:
            return False
        first, *others = self.rows[0]
        return is_number(first) and all(cell and not is_text(cell) and not is_number(cell) for cell in others)


def parts(lines: Lines, separator: str, missing: Collection[str] = ()) -> Iterator[Stretch | Line]:
    """The stretches, and the lines of prose between them, in order. Cells that are `missing` count as no words."""
    group: _Group | None = None
    comments: Lines = []
    for line in lines:
        if COMMENT.match(line[1]):
            comments.append(line)
            continue
        own, row, has_number = _read(line[1], separator)
        if group and own == group.separator and group.takes(row, has_number):
            if comments:
                group.comments[len(group.rows)], comments = comments, []
            group.add(line, row)
            continue
        if group:
            yield from _cut(group)
        yield from comments
        group, comments = None, []
        if has_number:
            group = _Group(own, missing)
            group.add(line, row)
        else:
            yield line
    if group:
        yield from _cut(group)
    yield from comments


def coordinate(rows: list[list[str]], column: int) -> list[float]:
    return [_value(row[column]) if column < len(row) else math.nan for row in rows]


def rises(values: list[float]) -> bool:
    return values[0] < values[-1] and all(before <= after for before, after in pairwise(values))


def up_to_numbers(row: list[str]) -> int:
    """The number of cells, less those at the end that are empty or text."""
    count = len(row)
    while count and (not row[count - 1] or is_text(row[count - 1])):
        count -= 1
    return count


def _read(line: str, separator: str) -> tuple[str, list[str], bool]:
    """The line's separator, its cells, and whether one is a number. Plain numbers between spaces count in any file."""
    row = cells_of(line, separator)
    if any(map(is_number, row)):
        return separator, row, True
    if separator != " " and len(row) == 1:
        words = cells_of(line, " ")
        if len(words) > 1 and all(map(is_number, words)):
            return " ", words, True
    return separator, row, False


def _cut(group: _Group) -> Iterator[Stretch | Line]:
    """Take off the lines that are no rows, and cut where the rows start again."""
    key, numeric = _numeric_columns(group.rows, group.shortest)
    is_prose, footer_start = _prose_in(group, key, numeric)
    edges = [place for place in range(1, len(is_prose)) if is_prose[place] or is_prose[place - 1]]
    for first, last in pairwise([0, *edges, len(is_prose)]):
        if is_prose[first]:
            yield from group.comments.get(first, ())
            yield group.lines[first]
            continue
        for start, end in pairwise([first, *_restarts(group, key, first, last), last]):
            footer = max(0, end - max(footer_start, start + 1))
            yield from group.comments.get(start, ())
            yield Stretch(group.separator, group.lines[start:end], group.rows[start:end], key, footer)


def _prose_in(group: _Group, key: int, numeric: list[int]) -> tuple[list[bool], int]:
    """For each line, whether it is prose; and the place from which on all lines have a word for their key."""
    rows, count = group.rows, len(group.rows)
    is_worded = [group.is_word(row[key]) for row in rows]
    if len(numeric) >= _FEWEST_TO_OUTVOTE:
        for place in filter(group.has_gap_before, range(1, count)):
            is_worded[place] = is_worded[place] or group.is_mostly_text(place, numeric)  # such as "8 rows written"
    start, end = 0, count
    while start < count - 1 and (is_worded[start] or group.is_mostly_text(start, numeric)):
        start += 1
    while end > start + 1 and is_worded[end - 1]:
        end -= 1

    headers = {line for _, line in group.lines[:start]}
    is_prose = [place < start for place in range(count)]
    for place in range(start + 1, count):
        if not is_worded[place]:
            continue
        if is_prose[place - 1] or group.has_gap_before(place) or group.lines[place][1] in headers:
            is_prose[place] = True
        elif place >= end:
            is_prose[place] = group.separator == " " or bool(_SUMMARY.fullmatch(rows[place][key]))
        else:  # where the key runs on around it, it is a damaged row
            is_prose[place] = not _value(rows[place - 1][key]) < _value(rows[place + 1][key])
    return is_prose, end


def _restarts(group: _Group, key: int, first: int, last: int) -> Iterator[int]:
    """The rows, after an empty line or a comment, at which a rising first column goes back."""
    rows, seams = group.rows, list(filter(group.has_gap_before, range(first + 1, last)))
    for before, seam, after in zip([first, *seams], seams, [*seams[1:], last], strict=False):
        if not _value(rows[seam][key]) < _value(rows[seam - 1][key]):
            continue
        one, other = rows[before:seam], rows[seam:after]
        if rises(coordinate(one, key)) and rises(coordinate(other, key)) and not _is_a_grid(one, other):
            yield seam


def _is_a_grid(one: list[list[str]], other: list[list[str]]) -> bool:
    """Whether some column tells the two pieces apart, as the second coordinate of a grid does."""
    columns = zip(zip(*one, strict=False), zip(*other, strict=False), strict=False)
    return any(len({*mine}) == len({*theirs}) == 1 and mine[0] != theirs[0] for mine, theirs in columns)


def _numeric_columns(rows: list[list[str]], width: int) -> tuple[int, list[int]]:
    """The first that is mostly numbers, and all that hold numbers."""
    some, last = thinned(rows, _SOME_ROWS), rows[-_LAST_ROWS:]
    columns = range(min(width, _MOST_LOOKED_AT))
    mostly = [column for column in columns if 2 * sum(is_number(row[column]) for row in some) >= len(some)]
    at_the_end = [column for column in columns if any(is_number(row[column]) for row in last)]
    numeric = sorted({*mostly, *at_the_end})
    if 0 in numeric and all(is_number(row[0]) for row in last[-2:]):  # below settings of the same width
        return 0, numeric
    return min(mostly or numeric, default=0), numeric


def _value(cell: str) -> float:
    has_decimal_comma = "," in cell and "." not in cell
    return number(cell, "," if has_decimal_comma else ".")
