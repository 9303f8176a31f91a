"""Commands that put new questions to a campaign's runs: other data or parameters, and outputs without data."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError
from ..store.attempts import printable
from ..store.directory import Store
from ..text import PROVISIONAL
from . import options
from .printing import (
    how_to_go_on,
    log_lines,
    result_json,
    say,
    show_detached,
    show_ending,
    show_json,
    show_result,
    show_table,
    stopping_resumably,
)

if TYPE_CHECKING:
    from ..analysis.refit import Comparison
    from ..inversion.prediction import Prediction
    from ..store.fit import Fit
    from ..store.questions import Question

_MOST_ROWS = 12  # of one prediction
_FIGURES = ("mean", "std", "2-sigma interval")


@click.command()
@options.directory
@click.option("--no-runs", is_flag=True, help="Answer from the stored runs alone, and say whether to trust that.")
@click.option(
    "--file", type=options.PATH, metavar="FILE", help="The edited campaign file [default: the last one used]."
)
@options.backend
@options.detach
@options.as_json
def refit(directory: Path, no_runs: bool, file: Path | None, backend: str | None, detach: bool, as_json: bool) -> None:
    """Answer the edited campaign file from the stored runs, and make only those that are missing."""
    from ..analysis.refit import compare
    from ..facade import Campaign

    if no_runs and detach:
        raise InputError("--no-runs leaves nothing for --detach to do; give one of them")
    campaign = Campaign(directory)
    with log_lines(), stopping_resumably(campaign.directory):
        result = campaign.refit(no_runs=no_runs, file=file, backend=backend, detach=detach)
    if detach and show_detached(campaign, as_json):
        return
    if (comparison := compare(Store(campaign.directory))) is None:
        show_result(result, campaign.directory, as_json)
    elif as_json:
        show_json(result_json(result) | _comparison_json(comparison))
    else:
        _show_comparison(comparison)
        show_ending(result, campaign.directory)
        if no_runs and campaign.status()["state"] == "paused":
            print(how_to_go_on(campaign.directory))


@click.command()
@options.directory
@options.backend
@options.detach
@options.as_json
def predict(directory: Path, backend: str | None, detach: bool, as_json: bool) -> None:
    """Give each observation without data a mean and an interval."""
    from ..facade import Campaign

    campaign = Campaign(directory)
    with log_lines(), stopping_resumably(campaign.directory):
        forecast = campaign.predict(backend=backend, detach=detach)
    if detach and show_detached(campaign, as_json):
        return
    if as_json:
        show_json({"predictions": [vars(each) for each in forecast.predictions], "warnings": forecast.warnings})
        return
    rows = [row for prediction in forecast.predictions for row in _rows(prediction)]
    if any(place for _, place, *_ in rows):
        show_table(("prediction", "at", *_FIGURES), rows)
    else:
        show_table(("prediction", *_FIGURES), [(name, *figures) for name, _, *figures in rows])
    if any(len(prediction.mean) > _MOST_ROWS for prediction in forecast.predictions):
        say(f"At most {_MOST_ROWS} values of each are shown. --json has all, and so has the CSV of `ukiyo report`.")
    for warning in forecast.warnings:
        print(f"warning: {printable(warning)}")


def _show_comparison(comparison: "Comparison") -> None:
    earlier, question, fit = comparison.earlier_question, comparison.question, comparison.fit
    print(f"Question {question.number} differs from the one before it:")
    print(*(f"  {printable(change)}" for change in question.changes), "", sep="\n")
    names = dict.fromkeys([*question.parameters, *earlier.parameters])
    names |= {name: None for name, value in question.fixed.items() if earlier.fixed.get(name) != value}
    intervals = {
        name: f"[{low:.5g}, {high:.5g}]" for name, (low, high) in zip(fit.parameters, fit.interval, strict=True)
    }
    show_table(
        ("parameter", "old mean", "old std", "new mean", "new std", "new 2-sigma interval"),
        (
            (
                name,
                *_cells(name, earlier, comparison.earlier_fit),
                *_cells(name, question, fit),
                intervals.get(name, ""),
            )
            for name in names
        ),
    )
    if fit.provisional:
        print(PROVISIONAL)
    if (estimate := comparison.estimate) and fit.converged:
        new = fit.runs - (comparison.earlier_fit.runs if comparison.earlier_fit else 0)
        source = f"the stored runs and {new} new point(s)" if new else "the stored runs, with no new one"
        say(f"This answer is from {source}. {estimate.in_words}. It can be trusted.")
    elif estimate:
        say("This answer is from the stored runs alone, and cannot be trusted yet.")


def _cells(name: str, question: "Question", fit: "Fit | None") -> tuple[str, str]:
    if name in question.fixed:
        return f"{question.fixed[name]:.6g}", "fixed"
    if fit is None or name not in fit.parameters:
        return "", ""
    place = fit.parameters.index(name)
    return f"{fit.mean[place]:.6g}", f"{fit.std[place]:.4g}"


def _comparison_json(comparison: "Comparison") -> dict[str, object]:
    earlier, estimate = comparison.earlier_fit, comparison.estimate
    errors = (estimate.distance, estimate.change, estimate.std_error) if estimate else (None, None, None)
    finite = (None if value == float("inf") else value for value in errors)
    return {
        "question": comparison.question.number,
        "changes": comparison.question.changes,
        "previous": earlier and {"parameters": earlier.parameters, "mean": earlier.mean, "std": earlier.std},
        "trusted": comparison.fit.converged,
        **dict(zip(("distance", "mean_error", "std_error"), finite, strict=True)),
    }


def _rows(prediction: "Prediction") -> list[tuple[str, ...]]:
    count, rows = len(prediction.mean), list[tuple[str, ...]]()
    shown = min(count, _MOST_ROWS)
    for row in (round(k * (count - 1) / max(1, shown - 1)) for k in range(shown)):
        if prediction.time is None:
            place = f"value {row + 1}" if count > 1 else ""
        else:
            place = f"{prediction.axis} = {prediction.time[row]:g}"
        numbers = f"{prediction.mean[row]:.6g}", f"{prediction.std[row]:.3g}"
        interval = f"[{prediction.lower[row]:.5g}, {prediction.upper[row]:.5g}]"
        rows.append(("" if rows else prediction.name, place, *numbers, interval))
    return rows


COMMANDS = (refit, predict)
