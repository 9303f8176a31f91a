"""A run's observations: its output, at the times of the data. Nothing is extrapolated."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Array
from .measured import Observed
from .table import ReadError, read_table

# Solvers print times with as few as five digits, so an end may fall short of the data's by this much of itself.
_ROUNDING = 5e-5


def observe(directory: Path, wanted: Sequence[Observed]) -> Array:
    """(Ny,): one finite value for each datum, or else `ReadError`."""
    return np.concatenate([values for _, values in histories(directory, wanted)])


def histories(directory: Path, wanted: Sequence[Observed]) -> Iterator[tuple[Array | None, Array]]:
    """The times, if any, and the values of each observation."""
    read = cache(read_table)
    for observed in wanted:
        table = read(directory / observed.output.file)
        values = table.column(observed.output.value)
        time = None if observed.output.time is None else table.column(observed.output.time)
        if time is not None and observed.time is not None:
            time, values = observed.time, interpolate(table.path, time, values, observed.time)
        elif observed.size not in (None, len(values)):
            raise ReadError(
                f"{table.path}: has {len(values)} rows for the {observed.size} data of {observed.name!r}; "
                "write one row for each, or give `time` in both output and data"
            )
        yield time, values


def interpolate(path: Path, time: Array, values: Array, wanted: Array) -> Array:
    if (np.diff(time) < 0).any():
        raise ReadError(f"{path}: time runs backwards after {time[(np.diff(time) < 0).argmax()]}; check the column")
    first, last = time[0], time[-1]
    step = np.diff(time).max(initial=0.0) or np.inf
    slack = np.minimum(_ROUNDING * np.abs([first, last]), step / 2)
    if wanted.min() < first - slack[0] or wanted.max() > last + slack[1]:
        raise ReadError(
            f"{path}: covers times {first:.12g} to {last:.12g}, but the data run from {wanted.min():.12g} "
            f"to {wanted.max():.12g}; run the solver over all of them, or leave those data out"
        )
    return np.asarray(np.interp(wanted, time, values))
