"""From tables to one series: choose the columns and the node, convert units, join restarts, cut, thin and reduce."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..config.observations import Data, Source
from ..tables.cells import number
from ..tables.table import NoColumn, ReadError, Rows, Table
from .doubts import doubts
from .rows import rows_of, times_of

# Solvers print times with as few as five digits, so an end may fall short of the data's by this much of itself.
_ROUNDING = 5e-5
_REDUCTIONS: dict[str, Callable[[Array], object]] = {
    "last": lambda values: values[-1],
    "mean": np.mean,
    "rms": lambda values: np.sqrt(np.mean(values**2)),
    "max": np.max,
    "maximum": np.max,
    "min": np.min,
    "minimum": np.min,
}


@dataclass(frozen=True)
class Series:
    time: Array | None  # (n,)
    values: Array  # (n,)
    stds: Array | None  # (n,)
    end: str  # the file and the line of the last row
    dropped: int = 0  # rows with a missing value
    several_nodes: bool = False
    origin: float = 0.0  # of times that were dates or clock times: the seconds of the first
    doubts: tuple[str, ...] = ()

    def take(self, rows: Rows | slice) -> "Series":
        time, stds = (None if part is None else part[rows] for part in (self.time, self.stds))
        return replace(self, time=time, values=self.values[rows], stds=stds)

    def require_covers(self, first: float, last: float, what: str) -> None:
        assert self.time is not None
        start, end = self.time.min(), self.time.max()
        step = np.diff(self.time).max(initial=0.0) or np.inf
        if first < start - min(_ROUNDING * abs(start), step / 2) or last > end + min(_ROUNDING * abs(end), step / 2):
            raise ReadError(
                f"{self.end}: covers times {start:.12g} to {end:.12g}, but {what} from {first:.12g} "
                f"to {last:.12g}; run the solver over all of them, or leave those times out"
            )


def select(pieces: Sequence[Table], source: Source, stds: int | str | None = None) -> Series:
    """`pieces` has a table for each restart. Rows with an empty cell are dropped from data, but fail an output."""
    with np.errstate(all="ignore"):
        needs_time = len(pieces) > 1 or bool(source.window) or (source.reduce == "last" and pieces[0].is_timed)
        parts = [_columns(table, source, stds, needs_time) for table in pieces]
        series = _join([_since(part, parts[0].origin, source.time_scale) for part in parts])
        if source.window:
            series = _within(series, *source.window, whole=not isinstance(source, Data) and bool(source.reduce))
        series = _reduced(series.take(slice(None, None, source.every)), source.reduce)
    if not np.isfinite(series.values).all() or (series.time is not None and not np.isfinite(series.time).all()):
        raise ReadError(f"{pieces[-1].path}: the numbers overflow; check them and their scale")
    return replace(series, time=None) if source.time is None else series


def _columns(table: Table, source: Source, std: int | str | None, needs_time: bool) -> Series:
    missing: Collection[str] = [""] * isinstance(source, Data) + source.missing
    if (clock := source.time or (table.clock if needs_time else None)) is None and needs_time:
        raise ReadError(f"{table.path}: a window or restarts need times; name their column with time = ...")
    rows = rows_of(table, source, has_coordinate=clock is not None)
    origin, time = (0.0, None) if clock is None else times_of(table, clock, source, missing, rows)
    stds = None if std is None else table.column(std, missing, rows)
    parts = [table.column(key, missing, rows) for key in source.length or [source.value]]  # type: ignore[list-item]
    gaps = np.zeros(len(parts[0]), bool)
    for column in (time, stds, *parts) if missing else ():
        if column is not None:
            gaps |= np.isnan(column) | np.isin(column, _codes(missing) if column is not time else [])
    if gaps.all():
        raise NoColumn(f"{table.path}: every row has an empty cell in the chosen columns; choose others")
    if stds is not None and (bad := (stds <= 0) & ~gaps).any():
        raise ReadError(
            f"{table.place(int(bad.argmax() if rows is None else rows[bad.argmax()]))}: the std in column {std!r} "
            f"must be positive, got {stds[bad][0]}; mend or remove the row"
        )
    values = np.linalg.norm(parts, axis=0) if source.length else parts[0]
    several_nodes = _has_several_nodes(table, source, rows, time)
    series = Series(
        None if time is None else _converted(time, source.time_scale, source.time_offset),
        _converted(values, source.scale, source.offset),
        None if stds is None else stds * abs(source.scale),
        table.place(len(table.rows) - 1 if rows is None else int(rows[-1])),
        int(gaps.sum()),
        several_nodes,
        origin,
        (*table.doubts, *doubts(table, source, None if several_nodes else time, rows)),
    )
    return series.take(~gaps) if series.dropped else series


def _has_several_nodes(table: Table, source: Source, rows: Rows | None, time: Array | None) -> bool:
    """At one time. Or several rows for one node in each block, as for the integration points of an element."""
    kept = slice(None) if rows is None else rows
    if source.node in (None, table.node):
        if time is not None and table.named("node") and len(np.unique(time)) == len(time):
            return False  # the coordinate tells the nodes apart, as along a profile
        return any(np.ptp(table.rows[kept, index]) > 0 for index in table.named("node"))
    return table.is_timed and len(table.rows[kept, 0]) >= 2 * len(np.unique(table.rows[kept, 0]))


def _since(piece: Series, origin: float, scale: float) -> Series:
    """Dates and clock times count from the first row of the first piece."""
    if piece.time is None or piece.origin == origin:
        return piece
    return replace(piece, time=piece.time + scale * (piece.origin - origin))


def _converted(values: Array, scale: float, offset: float) -> Array:
    """Adding zero would turn -0.0 into 0.0, and so change the fingerprint of the data."""
    return values * scale + offset if offset else values * scale


def _codes(missing: Collection[str]) -> list[float]:
    """Loggers also mark a gap with a number, such as -999."""
    return [code for text in missing if text and np.isfinite(code := number(text))]


def _join(pieces: list[Series]) -> Series:
    """From its first time on, a later piece replaces all the earlier ones."""
    if len(pieces) == 1:
        return pieces[0]
    times = [piece.time for piece in pieces if piece.time is not None]
    for (before, after), piece in zip(pairwise(times), pieces[1:], strict=True):
        step = max(np.diff(before).max(initial=0.0), np.diff(after).max(initial=0.0))
        if 0 < 3 * step < after[0] - before[-1]:
            raise ReadError(
                f"{piece.end}: starts at time {after[0]:.12g}, but the piece before it ends at {before[-1]:.12g}; "
                "restore the piece between them"
            )
    ends = [min((time[0] for time in times[at + 1 :]), default=np.inf) for at in range(len(times))]
    kept = [piece.take(time < end) for piece, time, end in zip(pieces, times, ends, strict=True)]
    stds = [piece.stds for piece in kept if piece.stds is not None]
    return replace(
        pieces[-1],
        time=np.concatenate([piece.time for piece in kept if piece.time is not None]),
        values=np.concatenate([piece.values for piece in kept]),
        stds=np.concatenate(stds) if stds else None,
        dropped=sum(piece.dropped for piece in pieces),
        doubts=pieces[0].doubts,
    )


def _within(series: Series, first: float, last: float, *, whole: bool) -> Series:
    """With `whole`, the series must span the window: the mean of a run that stopped early is another quantity."""
    assert series.time is not None
    if whole:
        series.require_covers(first, last, "the window runs")
    if not (rows := inside(series.time, first, last)).any():
        raise ReadError(
            f"{series.end}: has times {series.time.min():.12g} to {series.time.max():.12g}, "
            f"and none in the window {first:.12g} to {last:.12g}; correct the window"
        )
    return series.take(rows)


def inside(time: Array, first: float, last: float) -> Rows:
    """Which times are in a window. Its ends count, whatever a change of unit did to their last bits."""
    return (time >= first - 1e-14 * abs(first)) & (time <= last + 1e-14 * abs(last))


def _reduced(series: Series, reduce: str | None) -> Series:
    if reduce is None:
        return series
    if reduce == "last" and series.several_nodes and series.time is not None:
        return replace(series.take(series.time == series.time[-1]), time=None)
    return replace(series, time=None, stds=None, values=np.array([_REDUCTIONS[reduce](series.values)]))
