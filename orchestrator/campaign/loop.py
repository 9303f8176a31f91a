"""The campaign loop: propose, run, update, checkpoint."""

import logging
from collections.abc import Callable

from ..backends.hub import Hub
from ..errors import Paused
from ..inversion.stepper import Inversion, state_of
from ..store.attempts import Attempt, tail
from ..store.directory import Store
from . import history
from .runs import Runs
from .setup import Setup

log = logging.getLogger("ukiyo")


def drive(store: Store, setup: Setup, hub: Hub, inversion: Inversion, attend: Callable[[bool], None]) -> Inversion:
    while not inversion.finished:
        runs = Runs(store, setup, hub, inversion.iteration + 1, attend)
        try:
            iterated = history.iterate(inversion, runs.outputs)
        except Paused as pause:
            raise paused_by(pause, runs) from None
        runs.stop()  # any that an earlier driver began, and that the iteration no longer needed
        inversion = history.save(store, setup, history.reviewed(setup, iterated))
        _announce(inversion)
    return inversion


def paused_by(pause: Paused, runs: Runs) -> Paused:
    """The pause, with the story of a run that was given up. A resume will try such runs again."""
    failed = runs.given_up()
    for attempt in failed:
        attempt.forgive()
    return Paused("\n".join([str(pause), *map(post_mortem, failed[:1])]))


def post_mortem(attempt: Attempt) -> str:
    verdict = attempt.verdict()
    lines = [f"{attempt}: {verdict.cause}: {verdict.detail}"] if verdict else []
    lines.append(f"Its directory: {attempt.directory}")
    if end := tail(attempt.log, 15):
        lines += ["The end of its log:", *(f"  | {line[:300]}" for line in end.split("\n"))]
    return "\n".join(lines)


def _announce(inversion: Inversion) -> None:
    result = inversion.result
    values = [f"{n} = {m:.5g} +/- {s:.2g}" for n, m, s in zip(result.parameters, result.mean, result.std, strict=True)]
    shown = ", ".join(values[:4]) + (", ..." if len(values) > 4 else "")
    log.info(f"iteration {inversion.iteration}: misfit {inversion.misfits[-1]:.5g}; {shown}")
    for message in (*state_of(inversion).notes, *result.warnings):
        log.warning(f"iteration {inversion.iteration}: {message}")
