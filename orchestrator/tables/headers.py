"""The names of a table's columns, from the lines above its first row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

from .cells import COMMENT, is_number, is_text, quoted
from .clocks import is_clock, is_date
from .lines import ZONE, Lines

_MOST_SEARCHED = 50  # lines above a table
_MOST_ROWS = 5  # of a header
_WIDEST_GROUP = 2  # columns under one word of a header; a wider text is a title
_OVERLAP = 0.2  # of a word's length, that must stand over a column
_WIDEST_ALIGNED = 100  # columns of a printed report
_SPACED = re.compile(r"(?<!\S)(?:\S ){3,}\S(?: {2,4}(?:\S )*\S)*(?!\S)")  # E I G E N V A L U E   O U T P U T
_TIME = re.compile(r"(?i)t$|time")
_NODE = re.compile(r"#\s*node\s+(\d{1,18})\s*", re.IGNORECASE)
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-1%]|°.?|\w+/\w+\S*|[nuµμmckMG]?(s|m|g|N|Nm|V|A|Pa|Hz|K|J|W)|sec|seconds?|min|deg|rad|in|Volts?"
)
_MOTION = {1: ["value"], 3: ["ux", "uy", "uz"], 6: ["ux", "uy", "uz", "rx", "ry", "rz"]}


def motion(count: int) -> list[str]:
    """Names for the results at a node, where a solver gives none."""
    return _MOTION.get(count) or [f"value{number}" for number in range(1, count + 1)]


@dataclass(frozen=True)
class Header:
    at: int = 0  # its line, or the last of its lines; 0 if the table has none
    names: list[str] = field(default_factory=list)
    aliases: list[list[str]] = field(default_factory=list)  # the header's other rows, such as one of units
    top: int = 0  # its first line


@dataclass(frozen=True)
class _Names:
    """A line that has one for each column."""

    distance: int  # how many lines with text stand between it and the table
    at: int
    line: str
    names: list[str]

    @property
    def is_comment(self) -> bool:
        return bool(COMMENT.match(self.line))


def node_of(above: Lines) -> int | None:
    return int(match[1]) if above and (match := _NODE.fullmatch(above[-1][1].strip())) else None


def unspaced(line: str) -> str:
    """With any words closed up that are spaced out letter by letter."""
    return " ".join(_SPACED.sub(lambda words: re.sub(r"(?<=\S) (?=\S)", "", words[0]), line).split())


def _is_spaced_out(line: str) -> bool:
    """Names of one letter each all differ."""
    return any(len(set(letters := words.split())) < len(letters) for words in _SPACED.findall(line))


def title_of(above: Lines, header: Header) -> str:
    """The nearest line above the header that has a word."""
    lines = (line for at, line in reversed(above) if not header.at or at < header.top)
    return next((unspaced(line).strip("#%!/*,; ") for line in lines if re.search(r"[^\W\d]", line)), "")


def find(above: Lines, separator: str, widths: range, rows: Lines) -> Header:
    """The header is the nearest line with a name for each column; a comment only if that looks more like names.

    Of several such lines in a row, it is the one that looks most like names. The vectors of `rows` may share a name.
    """
    if node_of(above) is not None:
        return Header(above[-1][0], ["time", *motion(widths[0] - 1)], top=above[-1][0])
    above, first_row = above[-_MOST_SEARCHED:], rows[0][1]
    is_printed = separator == " " and "  " in first_row and len(first_row.split()) == widths[0] <= _WIDEST_ALIGNED
    aligned = _aligned(above, rows) if is_printed else None
    if not (found := _rows_of_names(above, separator, widths, first_row)):
        return aligned or Header()
    group = _nearest_in_a_row(found)
    best, rival = max(group, key=_merit), _rival(found, group)
    if rival and rival.is_comment and _merit(rival) > _merit(best):
        return Header(max(rival.at, group[0].at), rival.names, [row.names for row in group], rival.at)
    rivals = [rival.names] if rival else []
    phrases = re.split(r"\s{2,}", best.line.strip())
    is_a_plain_header = aligned and best.at == aligned.at and len(phrases) == 1  # what stands above it is a title
    if aligned and not is_a_plain_header:
        if best.at < aligned.top or len(phrases) != len(best.names):
            return aligned  # the line's words only happen to be as many as the columns
        return Header(aligned.at, best.names, [aligned.names, *aligned.aliases, *rivals], aligned.top)
    return Header(group[0].at, best.names, [row.names for row in group if row is not best] + rivals, group[-1].at)


def are_units(cells: list[str]) -> bool:
    return any(cells) and all(_UNIT.fullmatch(cell) and not is_number(cell) for cell in cells)


def _rows_of_names(above: Lines, separator: str, widths: range, row: str) -> list[_Names]:
    """The lines that have a name for each column, the nearest first."""
    found, shape = [], _shape_of(row)
    for distance, (at, line) in enumerate(reversed(above)):
        if names := _names_in(line, separator, widths, shape):
            found.append(_Names(distance, at, line, names))
    return found


@lru_cache(maxsize=4 * _MOST_SEARCHED)  # in a log, each line stands above many rows of numbers
def _names_in(line: str, separator: str, widths: range, row: str) -> list[str]:
    if _is_spaced_out(line) or line.startswith(ZONE):
        return []
    readings = filter(None, _readings(line, separator, row))
    return next((names for names in readings if len(names) in widths and _are_names(names)), [])


def _shape_of(row: str) -> str:
    """A row matters to the names above it only if it has vectors, or a date and a clock time."""
    return row if "(" in row or ":" in row else ""


def _nearest_in_a_row(found: list[_Names]) -> list[_Names]:
    """Comments count only if there is nothing else."""
    nearest, *others = [row for row in found if not row.is_comment] or found
    group = [nearest]
    for row in others[: _MOST_ROWS - 1]:
        if row.distance == group[-1].distance + 1:
            group.append(row)
    return group


def _rival(found: list[_Names], group: list[_Names]) -> _Names | None:
    """Another line that may be the header, in which case those of the group are titles or units."""
    others = [row for row in found if row not in group and not any(map(is_number, row.names))]
    timed = [row for row in others if any(name.casefold() in ("t", "time") for name in row.names)]
    near = [row for row in others if row.is_comment and row.distance <= group[-1].distance + 1]
    return next(iter(timed + near), None)


def _merit(row: _Names) -> float:
    """Names differ from each other, are neither units nor numbers, and often have a time among them."""
    proper = {name for name in row.names if not _UNIT.fullmatch(name) and not is_number(name)}
    return len(proper) / len(row.names) + any(map(_TIME.match, row.names))


def _aligned(above: Lines, rows: Lines) -> Header | None:
    """A header of several lines in a printed report, whose words stand over the columns that they name."""
    first, last = ([cell.span() for cell in re.finditer(r"\S+", line)] for _, line in (rows[0], rows[-1]))
    if len(first) != len(last) or not all(map(_overlap, first, last)):
        return None
    edges = [0, *((before[1] + after[0]) / 2 for before, after in pairwise(first)), float("inf")]
    levels: dict[int, list[str]] = {}
    for at, line in reversed(above[-_MOST_ROWS:]):
        is_joined = not levels or at + 1 in levels
        if not is_joined or COMMENT.match(line) or _is_spaced_out(line) or not (level := _over(line, edges)):
            break
        levels[at] = level
    if len(levels) < 2 or all(map(all, levels.values())):
        return None
    names = [" ".join(filter(None, reversed(words))) for words in zip(*levels.values(), strict=True)]
    return Header(max(levels), names, list(levels.values()), min(levels)) if all(names) else None


def _overlap(one: tuple[int, int], other: tuple[int, int]) -> bool:
    return other[0] < one[1] and one[0] < other[1]


def _over(line: str, edges: list[float]) -> list[str]:
    """For each column, the words of the line that stand over it. Empty if the line is a title."""
    level = [""] * (len(edges) - 1)
    for words in re.finditer(r"\S+(?: \S+)*", line):
        (start, end), spans = words.span(), enumerate(pairwise(edges))
        shares = {column: (min(end, right) - max(start, left)) / (end - start) for column, (left, right) in spans}
        columns = [column for column, share in shares.items() if share > _OVERLAP]
        if len(columns) > _WIDEST_GROUP or is_number(words[0]):
            return []
        for column in columns:
            level[column] = f"{level[column]} {words[0]}".strip()
    return level


def _are_names(names: list[str]) -> bool:
    """Sensors may be named by whole numbers, but then the first column has a word."""
    if names[0].endswith((":", "=")):  # Operator: Ann
        return False
    numeric = [name for name in names if is_number(name)]
    return is_text(names[0]) and all(map(str.isdecimal, numeric)) if numeric else any(names)


def _readings(line: str, separator: str, row: str) -> Iterator[list[str]]:
    line = re.sub(r"(?i)^ *(#+|%+|!|//|variables\s*=\s*\\?) *", "", line)
    line = re.sub(r"^(X_Value.*)[\t,]Comment\s*$", r"\1", line)  # LabVIEW's rows lack that column
    if re.search(r'="|" [^"\s,;|]+ / ', line):  # DEF="Force" F / N
        yield re.findall(r'"([^"]*)"', line)
    if line.startswith('("'):
        line = line.strip("() ")
    if separator != " ":
        names = quoted(line, separator)
        while names and not names[-1]:
            names.pop()
        yield names
        yield _with_components(names, row)
        if separator in line and separator != "\t":
            return
    words = " ".join(line.rstrip(",; ").split())
    yield (names := quoted(words, " "))
    yield re.split(r" (?![(\[])", words)  # time (s)
    for gap in (r"\t", r"\s{2,}", ","):
        yield [name.strip(' "') for name in re.split(gap, line.strip())]
    for place, (date, clock) in enumerate(pairwise(row.split()[: len(names) + 1])):
        if is_date(date) and is_clock(clock):  # they share a name
            yield [*names[:place], "date", *names[place:]]
    if "(" in row:  # forces(pressure viscous)
        groups = re.findall(r"([^\s()]+) ?(?:\(([^()]*)\))?", words)
        parts = [f"{name}_{part}".rstrip("_") for name, inner in groups for part in re.findall(r"\w+", inner) or [""]]
        yield _with_components(parts, row)
        yield _with_components(names, row)


def _with_components(names: list[str], row: str) -> list[str]:
    fields = re.findall(r"\([^()]*\)|[^\s(),;]+", row) if "(" in row else []
    if len(fields) != len(names):
        return []
    full = []
    for name, cell in zip(names, fields, strict=True):
        size = len(cell.replace(",", " ").strip("()").split())
        parts = "xyz"[:size] if size <= 3 else range(1, size + 1)
        full += [name] if size == 1 else [f"{name}_{part}" for part in parts]
    return full
