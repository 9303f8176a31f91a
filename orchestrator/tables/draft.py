"""A table while it is being found, and the signs that it is damaged or cut short."""

import re
from dataclasses import dataclass
from pathlib import Path

from . import headers, settings
from .cells import COMMENT, is_number
from .headers import Header
from .lines import Line, Lines, cells_of
from .stretches import Stretch, up_to_numbers

_STAMP_START = 5  # characters that a date or a time shares with the next, even if that is cut short
_ONLY_PARTS_OF_NUMBERS = r'[-+.,;|\s"()\deEdD]*[-+.\d][-+.,;|\s"()\deEdD]*+$'
_A_DECIMAL_FIRST = r'[\s"(]*[-+]?\d*[.,]\d+(?:[eEdD][-+]?\d+)?(?![\d.])'
# A row, or what is left of one that was cut short or overwritten.
LIKE_A_ROW = re.compile(rf"{_ONLY_PARTS_OF_NUMBERS}|{_A_DECIMAL_FIRST}|.*\0")


@dataclass
class Draft:
    path: Path
    body: Stretch  # it grows as further pieces join it
    above: Lines
    header: Header
    flaw: str = ""  # the first that was found
    last_piece: int = 0  # its first row

    @classmethod
    def of(cls, path: Path, body: Stretch, above: Lines) -> "Draft":
        widths = range(max(map(up_to_numbers, body.rows)), max(map(len, body.rows)) + 1)
        header = headers.find(settings.without_columns(above, body.separator), body.separator, widths, body.lines)
        return cls(path, body, above, header)

    @property
    def has_commented_header(self) -> bool:
        return any(at == self.header.at and COMMENT.match(line) for at, line in self.above)

    def extend(self, piece: Stretch) -> None:
        self.last_piece, self.body.footer = len(self.body.rows), piece.footer
        self.body.rows += piece.rows
        self.body.lines += piece.lines

    def check_start(self) -> None:
        """Taken for a title, a damaged first row would vanish without a word."""
        separator, has_header = self.body.separator, bool(self.header.at)
        above = settings.without_columns(self.above, separator)
        suspects = [line for line in above if line[0] > self.header.at] if has_header else above[-1:]
        for at, line in suspects:
            cells = cells_of(line, separator)
            if COMMENT.match(line) or not any(map(is_number, cells)):
                continue
            may_be_a_setting = not has_header and cells[0].isalpha()
            if is_number(cells[0]) or (len(cells) == self.body.width and not may_be_a_setting):
                self.note_bad_row(at, line)

    def check_end(self, after: Stretch | Line) -> None:
        """Prose may follow the last row, but not what is left of another row."""
        at, line = after.lines[0] if isinstance(after, Stretch) else after
        if self.body.is_labelled or COMMENT.match(line):
            return
        is_next = at == self.body.end + 1
        is_a_table = isinstance(after, Stretch) and not after.is_lone
        if LIKE_A_ROW.match(line) and (is_next or not is_a_table):
            self.note_bad_row(at, line)
        last = self.body.lines[-1][1]
        begins_with_a_stamp = self.body.key > 0 and last[0] not in "\t ,;"
        if is_next and begins_with_a_stamp and line[:_STAMP_START] == last[:_STAMP_START]:
            self.note_bad_row(at, line)

    def note(self, flaw: str) -> None:
        self.flaw = self.flaw or flaw

    def note_bad_row(self, at: int, line: str) -> None:
        word, cure = re.match(r"\W*\w*", line.strip()), "mend it"
        if word and not LIKE_A_ROW.match(line):
            cure = f"pass over such lines with ignore = [{word[0][:20]!r}]"
        self.note(
            f"{self.path}, line {at}: expected numbers in {self.body.width} columns, as on line {self.body.start}, "
            f"got {line.strip()[:80]!r}, so the table is damaged or cut short. If it is not, {cure}, "
            "or pass over a header with skip = LINES"
        )
