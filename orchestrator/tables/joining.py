"""From stretches of rows to tables. Pieces that run on under one header are one table, as after a page break."""

import math
from dataclasses import replace
from pathlib import Path

from ..config.observations import Layout
from .cells import COMMENT, is_number
from .draft import Draft
from .lines import Line, Lines, separator_of
from .stretches import Stretch, coordinate, parts, rises
from .table import TIMES

_MOST_ABOVE = 200  # lines of prose that are kept for a table, the nearest ones
_NEAR_STEPS = 5  # a piece that begins within so many steps of another's end belongs to it, whatever stands between
_STARTS_AGAIN, _UNKNOWN = -1.0, math.nan  # in place of a number of steps


def drafts_in(path: Path, lines: Lines, told: Layout) -> list[Draft]:
    finder = _Finder(path)
    for part in parts(lines, told.separator or separator_of(lines, told.decimal), told.missing):
        finder.take(part)
    return finder.drafts


class _Finder:
    def __init__(self, path: Path) -> None:
        self.drafts: list[Draft] = []
        self._path = path
        self._last_plain: Draft | None = None
        self._prose: Lines = []  # since the last plain table
        self._fresh = 0  # how many of those lines have come since any table

    def take(self, part: Stretch | Line) -> None:
        if self.drafts and not self._fresh:
            self.drafts[-1].check_end(part)
        if not isinstance(part, Stretch):
            self._prose.append(part)
            self._fresh += 1
        elif part.is_labelled:
            self._add_labelled(part)
        else:
            self._add_plain(part)

    def _add_labelled(self, stretch: Stretch) -> None:
        """Rows that begin with a word may be settings or prose. So they also count as lines above the next table."""
        above = self._prose[len(self._prose) - min(self._fresh, _MOST_ABOVE) :]
        self._prose += stretch.lines
        self._add(Draft.of(self._path, stretch, above), self.drafts[-1] if self.drafts else None)

    def _add_plain(self, stretch: Stretch) -> None:
        piece = Draft.of(self._path, stretch, self._prose[-_MOST_ABOVE:])
        self._last_plain = table = self._add(piece, self._last_plain)
        may_be_prose = table is piece and stretch.is_lone
        self._prose = [*piece.above, *stretch.lines] if may_be_prose else []
        while self.drafts[-1] is not table:  # what stood between its pieces was prose
            self.drafts.pop()

    def _add(self, piece: Draft, before: Draft | None) -> Draft:
        """Returns the table that has the piece now."""
        self._fresh = 0
        if before and _join(before, piece):
            return before
        piece.check_start()
        self.drafts.append(piece)
        return piece


def _join(table: Draft, piece: Draft) -> bool:
    """Add the piece to the table if it runs on from it. It is damaged if anything but its header stands between."""
    if _kind(table.body) != _kind(piece.body):
        return False
    own_names, steps = _own_names(table, piece), _steps_between(table, piece)
    between = [line for line in piece.above if line[0] > table.body.end]
    repeats = {line.strip() for _, line in table.above}
    strange = [(at, line) for at, line in between if line.strip() not in repeats and not COMMENT.match(line)]
    has_same_header = bool(own_names) and own_names == table.header.names
    starts_again = steps < 0
    if between and (has_same_header or not strange) and not starts_again:
        table.extend(piece.body)
        return True
    if piece.body.is_labelled:
        return False
    if strange and not starts_again and _is_interrupted(table, piece, own_names, steps):
        table.note_bad_row(*strange[0])
        table.extend(piece.body)
        return True
    if not own_names and not piece.body.is_lone:
        piece.header = replace(table.header, at=0)  # so that a name cannot pick one of the two
    return False


def _kind(stretch: Stretch) -> tuple[str, int, bool]:
    return stretch.separator, stretch.width, stretch.is_labelled


def _own_names(table: Draft, piece: Draft) -> list[str]:
    """Those of a header between the two. A comment, or a title such as "Run 2", is none unless the table's is alike."""
    names, own = table.header.names, piece.header.names
    if piece.header.at <= table.body.end:
        return []
    is_a_comment = piece.has_commented_header and not table.has_commented_header
    is_like_a_subtitle = any(_first_word(own) == _first_word(row) for row in table.header.aliases)
    is_a_title = (any(map(is_number, own)) or is_like_a_subtitle) and own[:1] != names[:1]
    return [] if names and (is_a_comment or is_a_title) else own


def _first_word(cells: list[str]) -> list[str]:
    return " ".join(cells).split()[:1]


def _steps_between(table: Draft, piece: Draft) -> float:
    """From the end of the table's coordinate to the piece's start, in the table's own steps."""
    body, column = table.body, _coordinate_column(table)
    before, start = coordinate(body.rows[table.last_piece :], column), coordinate(piece.body.rows[:1], column)[0]
    is_monotonic = rises(before) or rises(before[::-1])
    first_row, next_row = body.rows[0], piece.body.rows[0]
    if not is_monotonic and first_row[: column + 1] == next_row[: column + 1]:
        return _STARTS_AGAIN
    if body.is_labelled or (body.key and column == body.key):  # its first numbers are values, not a coordinate
        return _STARTS_AGAIN if first_row[0] and first_row[0] == next_row[0] else _UNKNOWN
    if len(before) == 1:
        return 1.0 if start > before[0] else _STARTS_AGAIN
    if not is_monotonic:
        return _UNKNOWN
    return (start - before[-1]) / (before[-1] - before[0]) * (len(before) - 1)


def _coordinate_column(table: Draft) -> int:
    names = [name.casefold().partition("(")[0].strip() for name in table.header.names]
    return next((names.index(name) for name in TIMES if name in names), table.body.key)


def _is_interrupted(table: Draft, piece: Draft, own_names: list[str], steps: float) -> bool:
    """Whether the piece is the rest of the table, and not another one with a title or a header of its own."""
    names = table.header.names
    is_tight = piece.body.start == table.body.end + 2  # one line stands between, as if a row were overwritten
    if own_names and own_names[:1] == names[:1]:
        return False
    if table.body.is_lone:
        is_a_preamble = (own_names and not is_tight) if names else (own_names or not is_tight)
        if is_a_preamble:
            return False
    if steps <= _NEAR_STEPS:
        return True
    is_the_first_header = not names and len(own_names) > 1 and math.isnan(steps)
    return is_tight and not is_the_first_header
