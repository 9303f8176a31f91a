"""One run outside any campaign: to try a set-up, or to make the data for a twin experiment."""

import itertools
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..backends.hub import Hub
from ..backends.slurm import queue
from ..backends.slurm.script import check_directory
from ..errors import InputError, Paused, suggest
from ..observations import synthetic
from ..observations.measured import entries
from ..store.directory import Store
from .checks import check
from .loop import post_mortem
from .runs import Runs
from .setup import Setup

log = logging.getLogger("ukiyo")


@dataclass(frozen=True)
class Evaluation:
    observations: Array  # (Ny,)
    seconds: float
    directory: Path


def evaluate(setup: Setup, at: Mapping[str, float]) -> Evaluation:
    """An observation whose data file does not exist yet is read at the output's own times."""
    point = _point(setup, at)
    for warning in check(setup, data=False):
        log.warning(warning)
    setup.decks.render(setup.values(point))
    setup.change_execution(retries=0, discard=[], budget=None)
    setup.observed = synthetic.observed(setup.config.observations, setup.files)
    if not setup.observed:
        raise setup.files.error(
            "observations[1].data", 'is missing; write data = { file = "..." }, even before it exists'
        )
    for (_, entry), observed in zip(entries(setup.config.observations), setup.observed, strict=True):
        if observed.size is None:
            log.info(f"there is no {entry.data.file} yet, so {entry.name!r} takes every row of {entry.output.file}")
    store = _scratch_store(setup)
    with Hub(store, setup.config, setup.files) as hub:
        try:
            [outputs] = Runs(store, setup, hub, 1, lambda idle: None).finish(point[None])
        except KeyboardInterrupt:
            for attempt in store.attempts(1)[0]:
                attempt.stop()
            queue.clear(store)
            raise
    attempt = store.attempts(1)[0][-1]
    claim, outcome = attempt.claim(), attempt.outcome()
    if not isinstance(outputs, np.ndarray) or not claim or not outcome:
        raise Paused(f"the run failed\n{post_mortem(attempt)}")
    return Evaluation(outputs, outcome.time - claim.time, attempt.directory)


def synthesize(setup: Setup, at: Mapping[str, float], seed: int) -> list[Path]:
    """Data files that exist keep their times, and are backed up."""
    observations = setup.config.observations
    synthetic.require_possible(observations, setup.files)
    run = evaluate(setup, at)
    return synthetic.write(run.directory, observations, setup.observed, setup.files, np.random.default_rng(seed))


def _point(setup: Setup, at: Mapping[str, float]) -> Array:
    for name, value in at.items():
        if (parameter := setup.parameters.get(name)) is None:
            raise InputError(f"--at: {name!r} is not a parameter; {suggest(name, setup.parameters)}")
        if not math.isfinite(value):
            raise InputError(f"--at: {name} must be a finite number, got {value}")
        if not parameter.lower <= value <= parameter.upper:
            raise InputError(f"--at: {name} must lie between {parameter.lower} and {parameter.upper}, got {value}")
    return np.array(list((setup.start | dict(at)).values()), dtype=float)


def _scratch_store(setup: Setup) -> Store:
    """The run may have cost hours, so its directory is kept, beside the campaign file."""
    folder = setup.files.campaign_file.resolve().with_suffix(".evaluations")
    if setup.config.execution.backend != "local":
        check_directory(folder)
    for source in setup.config.model.copied.values():
        if folder.is_relative_to(setup.files.path(source).resolve()):
            raise setup.files.error("model.copy", f"names {source!r}, which would hold the run; list its files instead")
    for number in itertools.count(1):
        try:
            (folder / str(number)).mkdir(parents=True)
        except FileExistsError:
            continue
        break
    return Store(folder / str(number))
