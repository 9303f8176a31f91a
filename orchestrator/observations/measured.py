"""The data of each observation, with their times and their noise."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..config.files import Files
from ..config.observations import Noise, Observation, Output
from ..inversion.algebra import cholesky
from .table import ReadError, Table, read_table

_SYNTHESIZE = "correct the path, or make the data with `ukiyo synthesize`"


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


def measure_all(observations: list[Observation], files: Files) -> list[Measured]:
    return [measure(entry, files, f"observations[{number}]") for number, entry in enumerate(observations, 1)]


def measure(observation: Observation, files: Files, key: str) -> Measured:
    """`key` is the observation's place in the campaign file."""
    data, stds = observation.data, None
    if data.values is not None:
        time, values = None if data.times is None else np.array(data.times), np.array(data.values)
    else:
        table = read_table(files.find(data.file, f"{key}.data.file", otherwise=_SYNTHESIZE))
        time, values = None if data.time is None else table.column(data.time), table.column(data.value)
        if observation.noise.column is not None:
            stds = _stds(table, observation.noise.column)
    noise = noise_of(observation.noise, values, stds, files, f"{key}.noise")
    return Measured(observation.name, observation.output, time, len(values), values, noise)


def noise_of(noise: Noise, values: Array, column: Array | None, files: Files, key: str) -> Array:
    """(n,) stds or an (n, n) covariance, for (n,) values. `column` is the data file's column of stds, if any."""
    count = len(values)
    if (covariance := covariance_of(noise, files, key)) is not None:
        if (size := len(covariance)) != count:
            raise files.error(f"{key}.covariance", f"is {size} by {size}; give a row for each of the {count} data")
        return covariance
    if column is not None:
        return column
    if isinstance(noise.std, list) and len(noise.std) != count:
        raise files.error(f"{key}.std", f"has {len(noise.std)} values; give one for each of the {count} data")
    stds = np.hypot(noise.std or 0.0, (noise.relative or 0.0) * values)
    if stds.min() <= 0:
        raise files.error(f"{key}.relative", f"gives no noise to datum {stds.argmin() + 1}; add std = ... as a floor")
    return np.asarray(stds)


def covariance_of(noise: Noise, files: Files, key: str) -> Array | None:
    rows, key = noise.covariance, f"{key}.covariance"
    if rows is None:
        return None
    if isinstance(rows, str):
        rows = list(read_table(files.find(rows, key)).rows.tolist())
    if not rows or any(len(row) != len(rows) for row in rows):
        raise files.error(key, "must be square; give it a row and a column for each datum")
    cholesky(covariance := np.array(rows), f"{files.campaign_file}: {key}")
    return covariance


def _stds(table: Table, column: int | str) -> Array:
    stds = table.column(column)
    if (bad := stds <= 0).any():
        raise ReadError(
            f"{table.path}, line {table.lines[bad.argmax()]}: the std in column {column!r} must be positive, "
            f"got {stds[bad][0]}; mend or remove the row"
        )
    return stds
