"""The tables in a text, as numbers under their names. Those that the file is for come first."""

import re
from dataclasses import replace
from pathlib import Path

from ..config.observations import Layout
from . import headers, settings
from .cells import COMMENT, numbers
from .draft import Draft
from .headers import Header
from .joining import drafts_in
from .lines import SEPARATORS, Lines, doubtful_comma, lines_of
from .table import ReadError, Table

_WHOLE = re.compile(r"[-+]?\d+(?:[eE][-+]?\d+)?")


def read_text_tables(path: Path, text: str, told: Layout) -> list[Table]:
    lines = lines_of(path, text, told.skip, told.ignore)
    if not (tables := tables_in(path, lines, told)):
        raise ReadError(
            f"{path}, line {lines[-1][0] if lines else 1}: the file ends with no rows of numbers; "
            "write one row for each value, or pick the numbers out of a log with `label`"
        )
    return tables


def tables_in(path: Path, lines: Lines, told: Layout) -> list[Table]:
    major, minor = _ranked(drafts_in(path, lines, told))
    return [_table(each, told) for each in major] + [replace(_table(each, told), is_minor=True) for each in minor]


def _ranked(drafts: list[Draft]) -> tuple[list[Draft], list[Draft]]:
    """The major ones, and the minor: those are likelier settings or prose than what the file is for."""
    plain = [each for each in drafts if not each.body.is_labelled]
    long = [each for each in plain if not each.body.is_lone]
    last_long = long[-1].body.start if long else 0
    last_header = {tuple(each.header.names): each.header.at for each in long}
    named = [each for each in drafts if each.header.at and not _is_prose(each)]
    last_named = named[-1].body.start if named else 0
    last_plain = max((each.body.start for each in plain if not _is_a_preamble(each, last_named)), default=0)

    def is_major(draft: Draft) -> bool:
        body, has_header = draft.body, bool(draft.header.at)
        if body.is_labelled:
            return has_header and not body.is_lone and body.start > last_plain
        if not body.is_lone:
            return True
        if has_header:
            is_repeated_below = last_header.get(tuple(draft.header.names), 0) > body.start
            return body.start > last_long or is_repeated_below
        return not long and not _is_a_preamble(draft, last_named)

    major = list(filter(is_major, drafts)) or sorted(drafts, key=lambda each: len(each.body.rows))[-1:]
    starts = {each.body.start for each in major}
    return major, [each for each in drafts if each.body.start not in starts and not _is_prose(each)]


def _is_a_preamble(draft: Draft, last_named: int) -> bool:
    """One number, such as a count of rows, above a table that has a header."""
    return _is_prose(draft) and draft.body.width == 1 and draft.body.start < last_named


def _is_prose(draft: Draft) -> bool:
    return draft.body.is_lone and (draft.body.is_labelled or not draft.header.at)


def _table(draft: Draft, told: Layout) -> Table:
    body, lines = draft.body, [at for at, _ in draft.body.lines]
    width = max(len(draft.header.names), max(map(_last_filled, body.rows)))
    header = draft.header if len(draft.header.names) == width else Header()
    rows = [row if len(row) == width else (row + [""] * width)[:width] for row in body.rows]
    _check_widths(draft, header)
    decimal = told.decimal or _decimal_mark(draft, lines, rows)
    if told.decimal is None and told.separator is None and body.separator == "," and not header.names:
        _check_halves(draft, rows)
    values, texts = numbers(rows, decimal, grouped=told.decimal is not None)
    layout = f"a table separated by {SEPARATORS.get(body.separator, repr(body.separator))}"
    table = Table(
        draft.path,
        f"{layout}, with decimal commas" if decimal == "," else layout,
        header.names,
        values,
        lines,
        texts,
        header.aliases,
        title=headers.title_of(draft.above, header),
        context=" ".join(headers.unspaced(line) for _, line in draft.above),
        node=headers.node_of(draft.above),
        footer=body.footer,
        flaw=draft.flaw,
    )
    return settings.with_sampling(table, draft.above, body.separator)


def _last_filled(row: list[str]) -> int:
    count = len(row)
    while count and not row[count - 1]:
        count -= 1
    return count


def _check_widths(draft: Draft, header: Header) -> None:
    """Only a column with a name may have text in just some rows."""
    width = max(len(header.names), min(map(len, draft.body.rows)))
    for line, row in zip(draft.body.lines, draft.body.rows, strict=True):
        if any(row[width:]):
            draft.note_bad_row(*line)
            return


def _decimal_mark(draft: Draft, lines: list[int], rows: list[list[str]]) -> str:
    has_commas, doubt = doubtful_comma(lines, rows)
    if doubt:
        at, cell = doubt
        cure = 'set decimal = "," or decimal = "."'
        draft.note(f"{draft.path}, line {at}: the comma in {cell} may mark decimals or thousands; {cure}")
    return "," if has_commas else "."


def _check_halves(draft: Draft, rows: list[list[str]]) -> None:
    """Whole numbers, with leading zeros or under too few names, may well be the halves of decimal numbers."""
    width = draft.body.width
    if width < 2 or not all(_WHOLE.fullmatch(cell) for row in rows for cell in row):
        return
    name_counts = [line.count(",") + 1 for _, line in draft.above[-1:] if not COMMENT.match(line)]
    has_leading_zeros = any(re.match(r"0\d", cell) for row in rows for cell in row[1:])
    if has_leading_zeros or any(count < width <= 2 * count for count in name_counts):
        at, line = draft.body.lines[0]
        draft.note(
            f"{draft.path}, line {at}: around each comma in {line.strip()[:40]!r} may be one number or two; "
            'set decimal = "," or separator = ","'
        )
