"""From text to its lines, and to the separator and the decimal mark that their cells have."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from .. import limits
from .cells import COMMENT, is_number, split
from .table import ReadError

Line = tuple[int, str]  # with its number, from 1
Lines = list[Line]

SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
ZONE = "# Zone:"  # how the title of a Tecplot zone begins among the lines: as a comment that is no header
_EMPTY = re.compile(r'[\s,;|"\x1a]*|[\s|+]*[-=_]{3}[-=_\s|+:]*|```\w*|(?i:sep=.)')
# Tecplot's names, one to a line; and the title of one of its tables, with the settings that follow it.
_VARIABLES = re.compile(r'^ *variables *=.*(?:\n *"(?![-+.\d])[^\n]*",? *$)+', re.IGNORECASE | re.MULTILINE)
_ZONE = re.compile(r"^[ \t]*zone([ \t][^=\n]*=.*(?:\n *\w+ *=.*)*)", re.IGNORECASE | re.MULTILINE)
_REMARK = re.compile(r"(?<=[\d)])(?: +# | *#(?=[a-z])|\t# ).*")
_QUOTED = re.compile(r'(?<![^,;\t|\n])"(?:[^"]++|"")*+"(?![^,;\t|\n])')
_BREAK = "\ue000"  # stands for a line break inside a quoted cell; Unicode keeps it for private use
_PAGE = re.compile(r"^1 [^\n]{0,200}\bPAGE +\d+ *$", re.MULTILINE)
_COMMA = re.compile(r"[-+\N{MINUS SIGN}]?[\d.]*,\d+(?:[eEdD][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_SAMPLE, _SAMPLE_WIDTH = 100, 2000  # lines, and characters of each, by which the separator is chosen
_WITH_LABELS = 0.1  # what a line counts for, at most, if only some of its cells are numbers
_ONE_SETTING = 0.1  # a factor on that, if no other line has its separator: it is then likely a setting
_SPACES, _SPACES_WITH_LABELS = 0.9, 0.3  # factors on what spaces count for, as they also come inside cells


def lines_of(path: Path, text: str, skip: int = 0, ignore: Sequence[str] = ()) -> Lines:
    """Without empty lines and rules. A quoted cell that spans several lines is on the first."""
    if '"' in text:
        text = _VARIABLES.sub(_on_one_line, _QUOTED.sub(_on_one_line, text))
    if "=" in text:
        text = _ZONE.sub(lambda zone: ZONE + zone[1].replace("\n", _BREAK), text)
    if "PAGE" in text and _PAGE.search(text):  # the first column is Fortran's carriage control
        text = re.sub(r"(?m)^[01+](?=\s|$)", " ", text)
    lines, at, ignored = [], 1, tuple(each.lstrip() for each in ignore)
    for line in text.split("\n"):
        require_short(path, at, line)
        if at > skip and not _EMPTY.fullmatch(line) and not (ignored and line.lstrip().startswith(ignored)):
            lines.append((at, line.replace(_BREAK, " ")))
        at += 1 + line.count(_BREAK)
    return lines


def _on_one_line(match: re.Match[str]) -> str:
    return match[0].replace("\n", _BREAK)


def require_short(path: Path, at: int, line: str) -> None:
    if len(line) > limits.LINE:
        raise ReadError(
            f"{path}, line {at}: has {len(line):,} characters, and the limit is {limits.LINE:,}; "
            "write one row to a line, or read the file with your own `reader`"
        )


def cells_of(line: str, separator: str, vectors: bool = True) -> list[str]:
    """Without a remark after the last number."""
    if "#" in line and (remark := _REMARK.search(line)) and not line.count('"', 0, remark.start()) % 2:
        line = line[: remark.start()]
    return split(line, separator, vectors)


def separator_of(lines: Lines, decimal: str | None = None) -> str:
    """The one that turns most of the lines into numbers."""
    spread = lines[:: -max(1, len(lines) // _SAMPLE)]
    sample = [line[:_SAMPLE_WIDTH] for _, line in spread if not COMMENT.match(line)]
    options = [mark for mark in SEPARATORS if mark == " " or (mark != decimal and mark in "".join(sample))]
    return max(options, key=lambda mark: _fitness(sample, mark)) if options[1:] else " "


def _fitness(sample: Sequence[str], separator: str) -> float:
    whole = partly = 0.0
    for line in sample:
        if (separator == " " or separator in line) and (row := [cell for cell in cells_of(line, separator) if cell]):
            share = sum(map(is_number, row)) / len(row)
            if share == 1 and (len(row) > 1 or separator != " "):
                whole += 1
            else:
                partly += _WITH_LABELS * share
    if separator == " ":
        return _SPACES * whole + _SPACES_WITH_LABELS * partly
    is_on_one_line = sum(separator in line for line in sample) == 1
    return whole + (_ONE_SETTING * partly if is_on_one_line else partly)


def doubtful_comma(lines: Iterable[int], rows: Iterable[Sequence[str]]) -> tuple[bool, tuple[int, str] | None]:
    """Whether some comma can only mark decimals; and if none, the first that may mark decimals or thousands."""
    doubt = None
    for at, row in zip(lines, rows, strict=True):
        for cell in row if "," in "".join(row) else ():
            if "," in cell and _COMMA.fullmatch(cell):
                if not _THOUSANDS.fullmatch(cell):
                    return True, None
                doubt = doubt or (at, cell)
    return False, doubt
