"""Data for a twin experiment: one run's observations, with the campaign's own noise added."""

import csv
import io
import itertools
import logging
import shutil
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..config.files import Files
from ..config.observations import Observation
from ..errors import InputError
from ..store import durable
from .measured import Measured, Observed, covariance_of, measure, noise_of
from .predicted import histories

log = logging.getLogger("ukiyo")


def observed(observations: Sequence[Observation], files: Files) -> list[Observed]:
    """At the data's times where there are data already, and at the output's own times where there are none."""
    return [
        measure(entry, files, f"observations[{number}]")
        if entry.data.values or files.path(entry.data.file).exists()
        else Observed(entry.name, entry.output, None, None)
        for number, entry in enumerate(observations, 1)
    ]


def require_possible(observations: Sequence[Observation], files: Files) -> None:
    """Find what would stop `write`, before a run is spent."""
    for number, entry in enumerate(observations, 1):
        key = f"observations[{number}]"
        if entry.data.values:
            raise files.error(f"{key}.data", 'must name a file to write to; write { file = "data.csv" }')
        if entry.noise.column and not files.path(entry.data.file).exists():
            raise files.error(f"{key}.noise.column", f"needs the stds in {entry.data.file}; with no data, use std")
        covariance_of(entry.noise, files, f"{key}.noise")


def write(
    run: Path, observations: Sequence[Observation], wanted: Sequence[Observed], files: Files, rng: np.random.Generator
) -> list[Path]:
    tables: dict[Path, dict[int | str, Array]] = defaultdict(dict)
    entries = zip(observations, wanted, histories(run, wanted), strict=True)
    for number, (entry, old, (time, truth)) in enumerate(entries, 1):
        key, table = f"observations[{number}]", tables[files.path(entry.data.file)]
        stds = old.noise if isinstance(old, Measured) and entry.noise.column else None
        noise = noise_of(entry.noise, truth, stds, files, f"{key}.noise")
        draw = rng.standard_normal(len(truth))
        noisy = truth + (np.linalg.cholesky(noise) @ draw if noise.ndim == 2 else noise * draw)
        for name, column in ((entry.data.time, time), (entry.data.value or 1, noisy), (entry.noise.column, stds)):
            if name and column is not None and not np.array_equal(table.setdefault(name, column), column):
                raise files.error(f"{key}.data", f"would overwrite another's column {name!r}; give it its own file")
    contents = {path: _as_csv(path, columns) for path, columns in tables.items()}
    for path, content in contents.items():
        _back_up(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        durable.write(path, content)
    return list(contents)


def _as_csv(path: Path, columns: dict[int | str, Array]) -> bytes:
    """Numbered columns go where their numbers say, and named ones fill the rest."""
    if len(lengths := {len(column) for column in columns.values()}) > 1:
        raise InputError(f"{path}: its observations differ in length; give each a data file of its own")
    named = (key for key in columns if isinstance(key, str))
    width = max([len(columns), *(key for key in columns if isinstance(key, int))])
    keys = [place if place in columns else next(named, place) for place in range(1, width + 1)]
    text, zeros = io.StringIO(), np.zeros(lengths.pop())
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(key if isinstance(key, str) else f"column{key}" for key in keys)
    writer.writerows(np.transpose([columns.get(key, zeros) for key in keys]).tolist())
    return text.getvalue().encode()


def _back_up(path: Path) -> None:
    """The file may hold real measurements."""
    if path.exists():
        names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
        backup = shutil.copy2(path, next(name for name in names if not name.exists()))
        log.info(f"kept the earlier {path.name} as {Path(backup).name}")
