"""The campaign loop: propose, run, update, checkpoint."""

import logging
from functools import partial

from ..errors import Paused
from ..inversion.stepper import Inversion, state_of
from ..store.fit import Fit, as_read
from . import history
from .iteration import iterate
from .pauses import paused_by
from .prepare import prepare
from .runs import Runs
from .workbench import Workbench

log = logging.getLogger("ukiyo")


def drive(bench: Workbench, inversion: Inversion) -> Inversion:
    store, library = bench.store, bench.library
    while not inversion.finished:
        prepare(bench)
        runs = Runs(bench, inversion.iteration + 1)
        try:
            iterated = runs.patiently(partial(iterate, library, inversion, runs.observations))
        except Paused as pause:
            raise paused_by(pause, runs) from None
        runs.stop()  # any that an earlier driver began, and that the iteration no longer needed
        fit = history.save(store, bench.setup, iterated, store.checkpoint(iterated.inversion.iteration))
        _announce(fit, iterated.inversion)
        inversion = history.resumed(library, as_read(fit))  # so that going on is the same as resuming, bit for bit
    return inversion


def _announce(fit: Fit, inversion: Inversion) -> None:
    values = [f"{n} = {m:.5g} +/- {s:.2g}" for n, m, s in zip(fit.parameters, fit.mean, fit.std, strict=True)]
    shown = ", ".join(values[:4]) + (", ..." if len(values) > 4 else "")
    activity = f" ({inversion.activity})" if inversion.activity else ""
    provisional = ", provisional" if fit.provisional else ""
    log.info(f"iteration {fit.iteration}: misfit {fit.misfits[-1]:.5g}; {shown}{provisional}{activity}")
    in_hand = state_of(inversion).caveats if fit.is_from_stored_runs else ()  # the runs that it lacks come next
    for message in (*fit.state["notes"], *fit.warnings):
        if message not in in_hand:
            is_final = inversion.finished and message in fit.warnings
            log.warning(f"iteration {fit.iteration}: {message}", extra={"is_in_the_result": is_final})
