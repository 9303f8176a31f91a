"""Results go to standard output; progress and warnings go to standard error."""

import json
import logging
import shlex
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import Paused
from ..sequences import thinned
from ..store.attempts import printable
from ..store.directory import Store
from ..store.tasks import continuation

if TYPE_CHECKING:
    from rich.console import RenderableType

    from ..facade import Campaign
    from ..inversion.fields import FieldEstimate
    from ..inversion.stepper import Result
    from ..inversion.unknown_noise import NoiseEstimate

_MOST_POINTS = 40


def show(*parts: "RenderableType") -> None:
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 10_000)
    for part in parts:
        console.print(part)


def show_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich.table import Column, Table

    table = Table(titles[0], *(Column(title, justify="right") for title in titles[1:]), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(printable, row))
    show(table)


def say(text: str) -> None:
    print("\n" + textwrap.fill(printable(text), 100, break_on_hyphens=False, break_long_words=False))


def show_json(content: object) -> None:
    print(json.dumps(content, default=lambda array: array.tolist()))


def result_json(result: "Result") -> dict[str, object]:
    fields, noise = ({name: vars(each) for name, each in own.items()} for own in (result.fields, result.noise))
    return vars(result) | {"std": result.std, "fields": fields, "noise": noise}


def show_result(result: "Result", directory: Path, as_json: bool) -> None:
    if as_json:
        show_json(result_json(result))
        return
    from ..monitor.terminal import posterior

    show(posterior(result.parameters, result.mean, result.std, result.interval.tolist(), result.provisional))
    show_ending(result, directory)


def show_ending(result: "Result", directory: Path) -> None:
    """What follows the table of parameters."""
    ending = "Converged" if result.converged else "Not converged"
    for name, field in result.fields.items():
        show("", _field_table(name, field))
    if result.noise:
        print()
        show_table(("estimated noise", "std", "correlation", "outliers at"), starmap(_noise_row, result.noise.items()))
    cost = "points" if Store(directory).state().get("cases") else "runs"  # with cases, a point takes several runs
    print(f"\n{ending} after {result.iterations} iterations and {result.runs} {cost}.")
    if result.draws is not None:
        print(f"These figures are those of {len(result.draws):,} draws from the posterior.")
    for warning in result.warnings:
        print(f"warning: {warning}")


def _noise_row(name: str, noise: "NoiseEstimate") -> tuple[str, ...]:
    size = f"{noise.std:.3g}" if noise.factor is None else f"{noise.factor:.3g} times the guess (rms {noise.std:.3g})"
    return name, size, f"{noise.correlation:.3g}" if noise.correlation else "none", noise.named_outliers or "none"


def _field_table(name: str, field: "FieldEstimate") -> "RenderableType":
    from rich.table import Column, Table

    count = len(field.mean)
    columns = (Column(heading, justify="right") for heading in ("mean", "2-sigma band"))
    table = Table(f"{name} at", *columns, box=None, pad_edge=False, header_style="bold")
    shown = thinned(range(count), _MOST_POINTS)
    for i in shown:
        point = ", ".join(f"{x:g}" for x in field.points.reshape(count, -1)[i])
        table.add_row(point, f"{field.mean[i]:.6g}", f"[{field.lower[i]:.5g}, {field.upper[i]:.5g}]")
    if len(shown) < count:
        table.caption = f"{len(shown)} of {count:,} points; --json has all"
    return table


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "is_in_the_result", False) and sys.stdout.isatty():
            return  # the result comes next, on the same screen
        label = "warning: " if record.levelno >= logging.WARNING else ""
        print(label + printable(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def log_lines() -> Iterator[None]:
    log, handler = logging.getLogger("ukiyo"), _Lines()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def how_to_go_on(directory: Path) -> str:
    store = Store(directory)
    return f"Continue with: {continuation(store, store.state())}"


@contextmanager
def stopping_resumably(directory: Path) -> Iterator[None]:
    """For a command that spends runs: show its progress, and if it stops, how to go on."""
    try:
        with _progress(directory):
            yield
    except Paused as pause:
        raise Paused(f"Paused: {pause}\n{how_to_go_on(directory)}") from None
    except KeyboardInterrupt:
        advice = "Runs that have started go on; `ukiyo cancel` stops them."
        print(f"\nInterrupted. {advice}\n{how_to_go_on(directory)}", file=sys.stderr)
        raise


def show_detached(campaign: "Campaign", as_json: bool) -> bool:
    """After --detach. Says nothing, and returns False, if no job was needed."""
    if not Store(campaign.directory).awaited_driver_job():
        return False
    watch = f"ukiyo status {shlex.quote(str(campaign.directory))}"
    print(
        json.dumps(campaign.status())
        if as_json
        else f"Detached: SLURM jobs carry the campaign on. See it with: {watch}"
    )
    return True


@contextmanager
def _progress(directory: Path) -> Iterator[None]:
    """On a terminal, the campaign's status stays live below the lines of the log."""
    with ExitStack() as stack:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.live import Live

            from ..monitor.status import status
            from ..monitor.terminal import view

            def current() -> "RenderableType":
                return view(now) if (now := status(Store(directory)))["state"] == "running" else ""

            console = Console(stderr=True, markup=False, highlight=False)
            stack.enter_context(Live(console=console, get_renderable=current, refresh_per_second=2, transient=True))
        yield
