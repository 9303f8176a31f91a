"""The data of each observation, with their times and their noise."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..config.files import Files
from ..config.observations import Observation, Output
from .table import read_table


@dataclass(frozen=True)
class Observed:
    """What to read from a run: the values at `time`, or else all rows, of which there must be `size` if given."""

    name: str
    output: Output
    time: Array | None  # (n,)
    size: int | None


@dataclass(frozen=True)
class Measured(Observed):
    values: Array  # (n,)
    noise: Array  # (n,) stds, or an (n, n) covariance


def measure(observation: Observation, files: Files, key: str) -> Measured:
    """`key` is the observation's place in the campaign file."""
    data, stds = observation.data, None
    if data.values is not None:
        time, values = None if data.times is None else np.array(data.times), np.array(data.values)
    else:
        table = read_table(files.find(data.file, f"{key}.data.file"))
        time, values = None if data.time is None else table.column(data.time), table.column(data.value)
        if observation.noise.column is not None:
            stds = table.column(observation.noise.column)
    if (time is None) != (observation.output.time is None):
        raise files.error(key, "has times on one side only; give them in both output and data, or in neither")
    noise = noise_of(observation, values, stds, files, f"{key}.noise")
    return Measured(observation.name, observation.output, time, len(values), values, noise)


def noise_of(observation: Observation, values: Array, column: Array | None, files: Files, key: str) -> Array:
    noise, count = observation.noise, len(values)
    if isinstance(noise.covariance, str):
        rows = read_table(files.find(noise.covariance, f"{key}.covariance")).rows.tolist()
    else:
        rows = noise.covariance
    if rows is not None:
        if len(rows) != count or any(len(row) != count for row in rows):
            raise files.error(f"{key}.covariance", f"must be {count} by {count}, a row and column for each datum")
        return np.array(rows)
    if noise.column is not None and column is None:
        raise files.error(f"{key}.column", "needs data from a file; with values = [...], use std = [...]")
    if isinstance(noise.std, list) and len(noise.std) != count:
        raise files.error(f"{key}.std", f"has {len(noise.std)} values; give one for each of the {count} data")
    stds = column if column is not None else np.hypot(noise.std or 0.0, (noise.relative or 0.0) * values)
    if stds.min() <= 0:
        cure = "add std = ... as a floor" if noise.relative else "make every std positive"
        raise files.error(key, f"gives datum {stds.argmin() + 1} a std of {stds.min()}; {cure}")
    return np.asarray(stds)
