"""Which of a file's tables is meant: by `block`, by the names of its columns, or by its node."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config.observations import Source
from .table import ReadError, Table

_MOST_LISTED = 10


def choose(tables: Sequence[Table], source: Source) -> Table:
    """Raises unless exactly one fits, or if that one is damaged."""
    fitting = tables if source.block is None else _in_block(tables, source.block)
    if len(fitting) > 1:
        fitting = _with_names(fitting, source)
    major = [table for table in fitting if not table.is_minor] or fitting
    if len(major) > 1 and source.node is not None:
        major = _with_node(major, source.node) or major[:1]
    if len(major) > 1 and (source.columns or not major[0].is_timed):
        raise ReadError(
            f"{tables[0].path}: has several tables that fit: {_listing(tables, major)}. Choose one with block = ..., "
            "by its number or by words of its title"
        )
    if (table := major[0]).flaw:
        raise ReadError(table.flaw)
    if rivals := [other for other in fitting if other is not table and _could_be_meant(other, table, source)]:
        doubt = f"{table.path}: it is read from line {table.lines[0]} on, but {_listing(tables, rivals)} fits too"
        return replace(table, doubts=(f"{doubt}; say which with block = ...",))
    return table


def _in_block(tables: Sequence[Table], block: int | str) -> Sequence[Table]:
    if isinstance(block, str) and not block.removeprefix("-").isdecimal():
        if titled := _titled(tables, block):
            return titled
        raise ReadError(f"{tables[0].path}: no block has {block!r} in its title; there are {_listing(tables, tables)}")
    timed = [table for table in tables if table.is_timed]
    if isinstance(block, str) and (titled := _titled(timed, block)):  # a set may be named by a number
        return titled
    number, major = int(block), [table for table in tables if not table.is_minor]
    if 0 < number <= len(tables):
        return [tables[number - 1]]
    if 0 < -number <= len(major):
        return [major[number]]
    raise ReadError(f"{tables[0].path}: has no table {block}; there are {_listing(tables, tables)}")


def _titled(tables: Sequence[Table], text: str) -> list[Table]:
    """Whole words count before the start of one, and a title before any other text above a table."""
    words = r"\s+".join(map(re.escape, text.casefold().split()))
    letters = r"\s*".join(map(re.escape, "".join(text.casefold().split())))
    whole = rf"(?<!\S){words}(?!\S)"
    between_marks = rf"(?<!\w){letters}(?!\w|\.\d)"
    start = rf"(?<!\w){letters}(?!(?<=\d)\.?\d)"  # but not the start of a longer number
    titles, contexts = [(each, each.title) for each in tables], [(each, each.context) for each in tables]
    searches = [(titles, pattern) for pattern in (whole, between_marks, start)]
    searches.append(([(each, title) for each, title in titles if each.is_timed], letters))  # "TIP" finds "set NTIP"
    searches += [(contexts, pattern) for pattern in (whole, between_marks, start)]
    for texts, pattern in searches:
        if found := [table for table, own in texts if re.search(pattern, own.casefold())]:
            return found
    return []


def _with_names(tables: Sequence[Table], source: Source) -> Sequence[Table]:
    names = [key for key in (*source.columns, *source.where) if isinstance(key, str)]
    if not (fitting := [table for table in tables if all(map(table.has, names))]):
        raise _why_none_fits(tables, names)
    return [table for table in fitting if isinstance(source.time, str) and table.has(source.time)] or fitting


def _why_none_fits(tables: Sequence[Table], names: list[str]) -> ReadError:
    if flaws := [table.flaw for table in tables if table.flaw and not table.is_minor]:
        return ReadError(flaws[0])
    for name in names:
        if not any(table.has(name) for table in tables):
            return tables[0].lacking(name, [known for table in tables for known in table.names])
    listing = _listing(tables, tables)
    return ReadError(f"{tables[0].path}: {names} are not in one table or of one length; there are {listing}")


def _with_node(tables: Sequence[Table], node: int | str) -> list[Table]:
    """A node may be printed with several sets, which is no reason to choose."""
    found = [table for table in tables if table.node == node]
    rows = None
    for table in (table for table in tables if table.named("node")):
        own = table.rows[table.rows[:, table.named("node")[0]] == node]
        if len(own) and (rows is None or not np.array_equal(own, rows)):
            found.append(table)
            rows = own
    return found


def _could_be_meant(other: Table, table: Table, source: Source) -> bool:
    """A minor table gives way, but not in silence if it has names and all the wanted columns."""
    if not (other.is_minor and other.names and other.lines and table.lines and source.columns):
        return False
    places = [key for key in (source.time, *source.columns) if isinstance(key, int)]
    return bool(np.isfinite(other.rows[:, 0]).all()) and max(places, default=0) <= other.width and not table.is_timed


def _listing(tables: Sequence[Table], shown: Sequence[Table]) -> str:
    numbers = {id(table): number for number, table in enumerate(tables, 1)}
    described = [f"table {numbers[id(table)]} ({table.in_brief})" for table in shown[:_MOST_LISTED]]
    if len(shown) > _MOST_LISTED:
        described.append(f"and {len(shown) - _MOST_LISTED:,} more")
    return "; ".join(described)
