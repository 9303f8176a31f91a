"""Can the answer be trusted? To add a finding, write a function of the evidence and list it in `CHECKS`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ...inversion.answer import Answer
from ...inversion.fast.constants import CURVED
from ...inversion.misfit import CURE, FEWEST_FOR_A_PATTERN, Misfit
from ...inversion.sampling import Sampling
from ...inversion.unknown_noise import NoiseEstimate
from ...store.directory import Store
from ...store.fit import Fit
from ...store.verification import load_verification
from ...text import listed, sentence
from ..status import Status
from . import measures

Mark = Literal["pass", "flag", "unknown"]

_NOTABLE_WIDENING = 1.1
_SETTLED = 0.01  # the tolerance for a campaign that has none
_OPEN = 0.1  # of the precision along a direction, the least that the data must supply
_TIED, _NOTABLE = 0.999, 0.9  # correlations
_CURVED = 0.3
_STRAIGHT = 0.3  # noise stds: far enough below the warning of `fast` to allow for the error of its estimate


@dataclass(frozen=True)
class Evidence:
    store: Store
    status: Status
    fit: Fit

    @cached_property
    def misfit(self) -> Misfit:
        return measures.misfit(self.fit)


@dataclass(frozen=True)
class Finding:
    name: str
    title: str
    mark: Mark
    text: str


def judge(evidence: Evidence) -> list[Finding]:
    return [Finding(name, title, *said) for name, (title, check) in CHECKS.items() if (said := check(evidence))]


def headline(status: Status, findings: list[Finding]) -> str:
    flags, unknown = (sum(finding.mark == mark for finding in findings) for mark in ("flag", "unknown"))
    if not findings and len(status["questions"]) > 1:
        summary = "There is no posterior yet: the present question has no answer, or none with an intact checkpoint."
    elif not findings:
        summary = "There is no posterior yet: no iteration has an intact checkpoint."
    elif flags:
        summary = f"Treat this posterior with care: {flags} of {len(findings)} checks raised a flag."
    else:
        summary = f"No check raised a flag, but {unknown} could not be made." if unknown else "Every check passed."
    if status["state"] == "finished":
        return summary
    reason = f": {status['reason'].splitlines()[0].rstrip('.')}" if status["reason"] else ""
    return f"{summary} The campaign is {status['state']}{reason}."


def _convergence(evidence: Evidence) -> tuple[Mark, str]:
    fit, tolerance = evidence.fit, evidence.status["tolerance"] or _SETTLED
    if fit.is_from_stored_runs:
        settled, needs = fit.converged, "no further run" if fit.converged else "further runs"
        text = f"The answer comes from the stored runs, and needs {needs}. {Answer(**fit.state).in_words}."
    else:
        history = evidence.status["history"]
        change = next((past["change"] for past in history if past["iteration"] == fit.iteration), None)
        settled = fit.converged if change is None or evidence.status["tolerance"] else change < tolerance
        text = f"{'Converged' if settled else 'Not converged'} after {_count(fit.iteration, 'iteration')}."
        if change is not None:
            text += f" The method's measure of change ended at {change:.2g}, against a tolerance of {tolerance:g}."
    if settled and not fit.converged:
        return "pass", f"{text} The campaign's own tolerance is 0, so `run` and `result` never call it converged."
    if settled:
        return "pass", text
    if evidence.status["state"] == "finished":
        return "flag", f"{text} If the data determine every parameter, raise max_iterations and resume."
    return "flag", f"{text} Until the campaign finishes, the other findings are provisional."


def _noise(evidence: Evidence) -> tuple[Mark, str] | None:
    if not (misfit := evidence.misfit).series:
        return None
    if misfit.freedom < 1:
        return "unknown", "There are no more data than fitted parameters, so the misfit cannot test the noise."
    if objection := misfit.level():
        return "flag", sentence(objection)
    test = f"chi-square {misfit.chi_square:,.1f}, {_count(misfit.freedom, 'degree')} of freedom"
    size = f"The residuals are {misfit.ratio:.3g} times the stated noise ({test})"
    if misfit.is_overstated:
        return "flag", f"{size}. The data are noise-free, or the noise is overstated; if so, {CURE}."
    if not misfit.is_telling:
        doubt = "So few data cannot tell chance from a noise that is understated"
        return "unknown", f"{size}. {doubt}; to be safe, {CURE}."
    return "pass", f"{size}, so the misfit fits the noise."


def _estimated_noise(evidence: Evidence) -> tuple[Mark, str] | None:
    if not (sensors := [sensor for sensor in evidence.fit.sensors if sensor.noise is not None]):
        return None
    found = {sensor.name: NoiseEstimate.of(sensor.noise) for sensor in sensors if sensor.noise}
    if not found:
        return "unknown", "The noise is still a first guess, until the fit is near; `ukiyo resume` goes on."
    sentences = [f"The noise of {listed(map(repr, found))} is estimated from the residuals."]
    if correlated := [repr(name) for name, each in found.items() if each.correlation]:
        sentences.append(
            f"In {listed(correlated)} it is correlated, or the model is off, and the intervals allow for that."
        )
    if (widest := max(each.widening for each in found.values())) > _NOTABLE_WIDENING:
        sentences.append(f"The doubt about that estimate widens the intervals up to {widest:.2g} times.")
    return "pass", " ".join(sentences)


def _outliers(evidence: Evidence) -> tuple[Mark, str] | None:
    sentences = [sentence(objection)] if (objection := evidence.misfit.outliers()) else []
    named = []
    for sensor in evidence.fit.sensors:
        if places := sensor.noise and NoiseEstimate.of(sensor.noise).named_outliers:
            named.append(f"{sensor.name!r} at {places}" if len(sensor.values) > 1 else repr(sensor.name))
    if named:
        sentences.append(f"The fit gives no weight to {listed(named)}. If those data are sound, state their noise.")
    return ("flag", " ".join(sentences)) if sentences else None


def _residuals(evidence: Evidence) -> tuple[Mark, str] | None:
    if not (misfit := evidence.misfit).series:
        return None
    if objection := misfit.pattern():
        return "flag", sentence(objection)
    if not (tested := sum(len(each.rows) >= FEWEST_FOR_A_PATTERN for each in misfit.series)):
        return "unknown", f"No sensor has {FEWEST_FOR_A_PATTERN} or more data with residuals to test."
    return "pass", f"The residuals show no pattern beyond the stated noise ({_count(tested, 'sensor')} tested)."


def _identifiability(evidence: Evidence) -> tuple[Mark, str]:
    fit, names = evidence.fit, np.array(evidence.fit.parameters)
    shares, variance = measures.data_shares(fit)
    loose = variance[:, shares < _OPEN].sum(axis=1)
    held = _held_by_the_prior(evidence)
    undetermined = (loose > min(0.25, loose.max() / 2)) & ~held
    # Would the data pin it down, if all the others were known?
    felt = np.linalg.norm(fit.jacobian, axis=1) * np.linalg.norm(fit.factor, axis=1) > 1
    pairs = np.abs(fit.correlation - np.eye(len(names)))
    tied, sentences = (undetermined & felt) | ((pairs.max(axis=1) > _TIED) & ~held), []
    if tied.any():
        sentences.append(f"The data tie {listed(names[tied])} together: they fix a combination, not each one.")
    if (alone := undetermined & ~tied).any():
        sentences.append(f"The data leave {listed(names[alone])} open: the spread there is not set by the data.")
    if sentences:
        cure = "Fix one with value = ..., or add data that respond to it alone; then run `ukiyo refit`."
        return "flag", " ".join([*sentences, cure])
    text, (i, j) = "The data determine every parameter.", np.unravel_index(pairs.argmax(), pairs.shape)
    if (left := held & (loose > 0.25)).any():
        text = f"The prior sets much of the spread of {listed(names[left])}, as is usual for the modes of a field."
    if pairs[i, j] > _NOTABLE:
        first, second = names[sorted((i, j))]
        text += f" {first} and {second} correlate at {fit.correlation[i, j]:.3g}, so quote them with their covariance."
    return "pass", text


def _held_by_the_prior(evidence: Evidence) -> np.ndarray:
    """(N,) flags: with keep_prior, the modes of each field that the data say anything about."""
    fit = evidence.fit
    held = np.zeros(len(fit.parameters), bool)
    for field in fit.fields if evidence.store.state().get("keep_prior") else ():
        modes = np.array([bool(re.fullmatch(rf"{field.name}_\d+", name)) for name in fit.parameters])
        held[modes] = np.linalg.eigvalsh(fit.covariance[np.ix_(modes, modes)])[0] < 1 - _OPEN  # the prior's is 1
    return held


def _linearity(evidence: Evidence) -> tuple[Mark, str] | None:
    if evidence.fit.draws is not None:
        return None
    missed, runs = measures.nonlinearity(evidence.store, evidence.fit) or (0.0, 0)
    # A few runs can show a bend, but it takes two for each direction to show that there is none.
    if missed <= _CURVED and runs <= 2 * len(evidence.fit.mean):
        if _verification(evidence):
            return None
        bend = evidence.fit.state.get("curvature", 0.0)  # the estimate of `fast`
        text = f"By the runs that led to it, the outputs bend by about {bend:.2g} noise stds across the posterior"
        if bend > CURVED:
            return "flag", f"{text}. So the intervals are rough; `ukiyo sample` finds the true ones."
        if 0 < bend < _STRAIGHT:
            return "pass", f"{text}, so a Gaussian suits it."
        few = "Too few runs since the refit" if len(evidence.status["questions"]) > 1 else "Too few runs"
        return "unknown", f"{few} lie across the posterior to tell if it is Gaussian; `ukiyo verify` makes more."
    text = f"Over {runs} runs across the posterior, a linear model misses up to {missed:.1%} of the typical response"
    if missed > _CURVED:
        return "flag", f"{text}. The true posterior may be skewed or curved; `ukiyo sample` finds its shape."
    return "pass", f"{text}, so a Gaussian suits the posterior."


def _verification(evidence: Evidence) -> tuple[Mark, str] | None:
    """The draws take the place of the Gaussian that it has tested."""
    if evidence.fit.draws is not None or not (record := load_verification(evidence.store, evidence.fit.iteration)):
        return None
    return "pass" if record["trusted"] else "flag", record["verdict"]


def _sampling(evidence: Evidence) -> tuple[Mark, str] | None:
    if not evidence.fit.sampling:
        return None
    return "flag" if evidence.fit.draws is None else "pass", sentence(Sampling(**evidence.fit.sampling).in_words)


def _sensors(evidence: Evidence) -> tuple[Mark, str]:
    fit = evidence.fit
    shares, names = measures.sensor_shares(fit), np.array(fit.parameters)
    informed, best = shares.any(axis=1), shares.argmax(axis=1)
    leads = [f"{listed(names[informed & (best == k)])} from {fit.sensors[k].name}" for k in np.unique(best[informed])]
    sentences = [f"We learn most about {'; '.join(leads[:6])}{'; and so on' * (len(leads) > 6)}."] if leads else []
    little = 0.05 / len(fit.sensors)
    if leads and (idle := [s.name for s, most in zip(fit.sensors, shares.max(axis=0), strict=True) if most < little]):
        sentences.append(f"Next to nothing comes from {listed(idle)}.")
    if (missed := ~informed & ~_held_by_the_prior(evidence)).any():
        sentences.append(f"No sensor pins down {listed(names[missed])}; `ukiyo sensors` ranks candidates that might.")
    return "flag" if missed.any() else "pass", " ".join(sentences)


def _warnings(evidence: Evidence) -> tuple[Mark, str] | None:
    """Those that no other finding has."""
    said = list(evidence.misfit.objections())
    if evidence.fit.sampling:
        said.append(Sampling(**evidence.fit.sampling).in_words)
    warnings = [text for text in evidence.status["warnings"] if text not in said]
    return ("flag", " ".join(map(sentence, warnings[-5:]))) if warnings else None


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


CHECKS: dict[str, tuple[str, Callable[[Evidence], tuple[Mark, str] | None]]] = {
    "convergence": ("Convergence", _convergence),
    "noise": ("Misfit and noise", _noise),
    "estimated noise": ("Estimated noise", _estimated_noise),
    "outliers": ("Outliers", _outliers),
    "residuals": ("Residuals", _residuals),
    "identifiability": ("Parameters", _identifiability),
    "linearity": ("Linearity", _linearity),
    "verification": ("Verification", _verification),
    "sampling": ("Sampling", _sampling),
    "sensors": ("Sensors", _sensors),
    "warnings": ("Warnings", _warnings),
}
