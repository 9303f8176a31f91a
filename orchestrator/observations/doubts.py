"""What was read as it was asked for, but may not be what was meant."""

import re
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..config.observations import Source
from ..tables.table import Rows, Table
from .rows import counts

_INDEX = re.compile(r"(?i)[xin#]|no\.?|nr\.?|.*(index|sample|sequence|record|point|count|iter|step|scan|row|frame).*")
_FEWEST_INDICES = 4  # whole numbers in a row; fewer may well be times
_RISES_FOR_A_RESTART = 3  # steps forward for each step back; shuffled times have about one


def doubts(table: Table, source: Source, time: Array | None, rows: Rows | None) -> Iterator[str]:
    yield from _numbers_for_names(table, source)
    if time is None or source.time is None:
        return
    if source.coordinate is None and source.time_scale == 1 and _is_an_index(table, source.time, time):
        cure = "If so, give their step as time_scale"
        if table.sampling:
            cure = 'For the times that its header gives, write time = "time"'
        first = ", ".join(f"{each:g}" for each in time[:3])
        yield f"{table.path}: the times are {first} ..., which may only count the samples. {cure}"
    if restart := _restart(time):
        yield (
            f"{table.place(restart if rows is None else int(rows[restart]))}: the times start again, and all rows are "
            "taken for one series. If they are several, choose one with `where`, or put a header above each"
        )


def _numbers_for_names(table: Table, source: Source) -> Iterator[str]:
    keys = (source.time, *source.columns)
    if any(isinstance(key, str) and key.isdecimal() for key in keys):  # so the user knows the difference
        return
    for key in keys:
        if not isinstance(key, int) or key == table.clock:
            continue
        if str(key) in table.names and table.names.index(str(key)) != key - 1:
            yield (
                f"{table.path}: {key} is taken for the place of a column, which is named {table.names[key - 1]!r}, but "
                f'another is named {str(key)!r}. For that one, write the number in quotes: "{key}"'
            )


def _is_an_index(table: Table, column: int | str, time: Array) -> bool:
    if table.is_timed or len(time) < _FEWEST_INDICES or not counts(time):
        return False
    is_from_the_header = column == "time" and not table.named("time")
    name = table.names[table.index(column)] if table.names and not is_from_the_header else ""
    if name:
        return bool(_INDEX.fullmatch(name))
    return bool(table.sampling or time[0] in (0, 1))


def _restart(time: Array) -> int | None:
    """The first place at which the times go back, if they rise in long stretches and are not just out of order."""
    steps = np.diff(time)
    back = np.flatnonzero(steps < 0)
    has_lone_rows = np.diff([-1, *back, len(steps)]).min() <= 1
    if not len(back) or has_lone_rows or _RISES_FOR_A_RESTART * len(back) > np.sum(steps > 0) + 1:
        return None
    return int(back[0] + 1)
