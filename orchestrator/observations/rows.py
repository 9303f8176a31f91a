"""Which rows of a table are wanted, and their times."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..config.observations import Source
from ..errors import suggest
from ..tables import clocks
from ..tables.cells import number
from ..tables.table import ReadError, Rows, Table

# The names of a column that stands for an instrument's times.
_COUNTER = re.compile(r"(?i)x?|sequence|index|samples?|points?")


def rows_of(table: Table, source: Source, has_coordinate: bool) -> Rows | None:
    """None for all. A last row with a word for its coordinate is a footer, if the coordinate is wanted."""
    footer, has_node = table.footer if has_coordinate else 0, source.node not in (None, table.node)
    if not (footer or has_node or source.where):
        return None
    rows: Rows = np.arange(len(table.rows) - footer)
    if has_node:
        rows = _of_node(table, rows, source.node)
    for column, wanted in source.where.items():
        rows = _where(table, rows, column, wanted if isinstance(wanted, list) else [wanted])
    return rows


def _of_node(table: Table, rows: Rows, node: int | str | None) -> Rows:
    if not table.named("node"):
        holds = "has no nodes to choose from" if table.node is None else f"is for node {table.node}, not {node}"
        raise ReadError(f"{table.path}: {holds}; correct or remove `node`")
    own: Rows = rows[table.column("node", rows=rows) == node]
    if not len(own):
        raise ReadError(f"{table.path}: has no node {node}; `ukiyo read` without a node shows those that it has")
    return own


def _where(table: Table, rows: Rows, column: str, wanted: Sequence[float | str]) -> Rows:
    index, is_kept = table.index(column), np.zeros(len(rows), bool)
    texts = np.array(table.texts[index])[rows] if index in table.texts else table.rows[rows, index].astype(str)
    for value in wanted:
        if isinstance(value, str):
            is_equal = (table.rows[rows, index] == number(value)) | (texts == value)
        else:
            is_equal = table.rows[rows, index] == value
        if not is_equal.any():
            known = dict.fromkeys(text.removesuffix(".0") for text in texts.tolist())
            raise ReadError(f"{table.path}: no row has {value!r} in column {column!r}; {suggest(str(value), known)}")
        is_kept |= is_equal
    return rows[is_kept]


def times_of(
    table: Table, key: int | str, source: Source, missing: Collection[str], rows: Rows | None
) -> tuple[float, Array]:
    """The `origin` of a series, and its times. Dates and clock times become seconds since the first."""
    kept, sampling = np.arange(len(table.rows)) if rows is None else rows, table.sampling
    if sampling and key == "time" and not table.named(key):
        return 0.0, (sampling.start or 0.0) + sampling.step * kept
    index = table.index(key)
    if index in table.texts and (cells := _stamps(table, index, kept, source, missing)):
        return _seconds(table, kept, cells, source, missing)
    times = table.column(key, missing, rows)
    is_scaled = bool({"time_scale", "time_offset"} & source.model_fields_set)
    is_a_counter = _COUNTER.fullmatch(table.names[index] if table.names else "") and counts(table.rows[:, index])
    if sampling and sampling.start is not None and is_a_counter and not is_scaled:
        return 0.0, sampling.start + sampling.step * kept
    return 0.0, times


def counts(values: Array) -> bool:
    """Whether they are 0, 1, 2 and so on, from any whole number."""
    return len(values) > 1 and values[0] % 1 == 0 and bool(np.all(np.diff(values) == 1))


def _stamps(table: Table, index: int, rows: Rows, source: Source, missing: Collection[str]) -> list[str] | None:
    """The column's cells, if they are dates or times. A date and a clock time side by side are one."""
    near = [place for place in (index - 1, index, index + 1) if place in table.texts]
    columns = {place: [table.texts[place][row] for row in rows] for place in near}
    first = next((row for row, cell in enumerate(columns[index]) if cell not in missing), 0)
    for left, right in pairwise(near):
        if clocks.is_date(columns[left][first]) and clocks.is_clock(columns[right][first]):
            return [f"{day} {clock}".strip() for day, clock in zip(columns[left], columns[right], strict=True)]
    return columns[index] if source.time_format or clocks.is_stamp(columns[index][first]) else None


def _seconds(
    table: Table, rows: Rows, cells: list[str], source: Source, missing: Collection[str]
) -> tuple[float, Array]:
    given, times = [row for row, cell in enumerate(cells) if cell not in missing], np.full(len(cells), np.nan)
    if not given:
        return 0.0, times
    try:
        origin, times[given] = clocks.seconds([cells[row] for row in given], source.time_format)
    except clocks.Unclear as error:
        raise ReadError(f"{table.place(int(rows[given[error.row]]))}: {error}") from None
    return origin, times
