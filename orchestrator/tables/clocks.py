"""Dates and clock times, as seconds. What can be read in two ways is refused."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from ..arrays import Array

_CLOCK = r"(?P<hours>\d{1,3}):(?P<minutes>\d\d)(?::(?P<seconds>\d\d))?(?P<fraction>[.,]\d+)?(?: ?(?P<half>[AaPp])[Mm])?"
_DATE = r"(?P<first>\d{1,4})(?P<mark>[-/.])(?P<middle>\d\d?|[A-Za-z]{3})[-/.](?P<last>\d{1,4})"
_STAMP = re.compile(rf"(?P<date>{_DATE})?(?:(?:^|[T_]|,? +){_CLOCK})? ?(?P<zone>Z|UTC|[-+]\d\d:?\d\d)?")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_EPOCH, _DAY = datetime(2000, 1, 1, tzinfo=UTC), timedelta(days=1)
_ORDERS = {"%d/%m/%Y": (2, 1, 0), "%m/%d/%Y": (2, 0, 1), "%Y/%m/%d": (0, 1, 2)}  # the places of year, month and day


class Unclear(ValueError):
    def __init__(self, row: int, complaint: str) -> None:
        super().__init__(complaint)
        self.row = row


def is_stamp(cell: str) -> bool:
    return (match := _STAMP.fullmatch(cell)) is not None and bool(match["date"] or match["hours"])


def is_date(cell: str) -> bool:
    return re.fullmatch(_DATE, cell) is not None


def is_clock(cell: str) -> bool:
    return re.fullmatch(_CLOCK, cell) is not None


def seconds(cells: Sequence[str], time_format: str | None = None) -> tuple[float, Array]:
    """The first one's seconds since some fixed time, and each one's since the first. Raises `Unclear`."""
    if time_format:
        moments = _each(
            cells, lambda cell: _since_epoch(datetime.strptime(cell, time_format)), f"of the form {time_format!r}"
        )
    else:
        moments = _recognised(cells)
    since = np.array([(moment - moments[0]).total_seconds() for moment in moments])
    if is_clock(cells[0]):  # it passes midnight
        since += _DAY.total_seconds() * np.cumsum(np.diff(since, prepend=0) < -_DAY.total_seconds() / 2)
    return moments[0].total_seconds(), since


def _recognised(cells: Sequence[str]) -> list[timedelta]:
    """By the one order of day and month that fits all. Within one day it makes no difference."""
    if not (first := _STAMP.fullmatch(cells[0])):
        raise Unclear(0, f"{cells[0][:40]!r} is no date or time that is known; give its form with time_format = ...")
    if not any(first.group("date", "seconds", "fraction", "half")):
        raise Unclear(0, f'{cells[0]!r} may be hours or minutes; set time_format = "%H:%M" or "%M:%S"')
    orders, readings, errors = _possible_orders(first), [], []
    for order in orders:
        read = partial(_moment, order=_ORDERS[order], has_date=bool(first["date"]))
        try:
            readings.append(_each(cells, read, "like the first"))
        except Unclear as error:
            errors.append(error)
    if not readings:
        raise max(errors, key=lambda error: error.row)
    for row, (one, other) in enumerate(zip(readings[0], readings[-1], strict=True)):
        if one - readings[0][0] != other - readings[-1][0]:
            forms = " or ".join(f'"{_format_of(first, order)}"' for order in orders)
            raise Unclear(row, f"{cells[row]!r} may have its day or its month first; set time_format = {forms}")
    return readings[0]


def _possible_orders(stamp: re.Match[str]) -> list[str]:
    if not stamp["date"] or len(stamp["first"]) == len("2000"):
        return ["%Y/%m/%d"]
    return ["%d/%m/%Y"] if stamp["mark"] == "." else ["%d/%m/%Y", "%m/%d/%Y"]


def _format_of(stamp: re.Match[str], order: str) -> str:
    date = order.replace("/", stamp["mark"])
    if len(stamp["last"]) != len("2000"):
        date = date.replace("Y", "y")
    clock = {"hours": " %H:%M", "seconds": ":%S", "fraction": ".%f"}
    return date + "".join(form for part, form in clock.items() if stamp[part])


def _each(cells: Sequence[str], read: Callable[[str], timedelta], form: str) -> list[timedelta]:
    moments = []
    for row, cell in enumerate(cells):
        try:
            moments.append(read(cell))
        except (ValueError, OverflowError, re.error):
            raise Unclear(row, f"{cell[:40]!r} is no date or time {form}; mend it, or set time_format") from None
    return moments


def _moment(cell: str, order: tuple[int, int, int], has_date: bool) -> timedelta:
    stamp = _STAMP.fullmatch(cell)
    if not stamp or bool(stamp["date"]) != has_date or not (has_date or stamp["hours"]):
        raise ValueError(cell)
    return _time_of_day(stamp) + _day(stamp, order) if has_date else _time_of_day(stamp)


def _time_of_day(stamp: re.Match[str]) -> timedelta:
    hours, minutes, whole, fraction, half, zone = stamp.group("hours", "minutes", "seconds", "fraction", "half", "zone")
    if fraction and not whole:  # as a spreadsheet shows minutes and seconds
        hours, minutes, whole = "0", hours, minutes
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + (12 if half in "Pp" else 0)
    second = float(f"{whole or 0}.{fraction[1:] if fraction else 0}")
    moment = timedelta(hours=hour, minutes=int(minutes or 0), seconds=second)
    if zone and zone[0] in "+-":
        moment -= timedelta(hours=int(zone[:3]), minutes=int(zone[0] + zone[-2:]))
    return moment


def _day(stamp: re.Match[str], order: tuple[int, int, int]) -> timedelta:
    parts = list(stamp.group("first", "middle", "last"))
    if parts[1].isalpha():  # the month, so that it cannot be the first
        parts[1] = _MONTHS.index(parts[1].lower()) + 1
        order = _ORDERS["%d/%m/%Y"] if order == _ORDERS["%m/%d/%Y"] else order
    year, month, day = (int(parts[place]) for place in order)
    return _since_epoch(datetime(year + 2000 if year < 100 else year, month, day))


def _since_epoch(moment: datetime) -> timedelta:
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH
