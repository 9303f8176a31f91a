"""Results go to standard output; progress and warnings go to standard error."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..store.attempts import printable
from ..store.directory import Store

if TYPE_CHECKING:
    from rich.console import RenderableType

    from ..inversion.fields import FieldEstimate
    from ..inversion.stepper import Result

_MOST_POINTS = 40


def show(*parts: "RenderableType") -> None:
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 10_000)
    for part in parts:
        console.print(part)


def show_result(result: "Result", as_json: bool) -> None:
    if as_json:
        fields = {name: vars(field) for name, field in result.fields.items()}
        print(json.dumps(vars(result) | {"std": result.std, "fields": fields}, default=lambda array: array.tolist()))
        return
    from ..monitor.terminal import posterior

    ending = "Converged" if result.converged else "Not converged"
    show(posterior(result.parameters, result.mean, result.std, result.interval.tolist()))
    for name, field in result.fields.items():
        show("", _field_table(name, field))
    print(f"\n{ending} after {result.iterations} iterations and {result.runs} runs.")
    for warning in result.warnings:
        print(f"warning: {warning}")


def _field_table(name: str, field: "FieldEstimate") -> "RenderableType":
    from rich.table import Column, Table

    count = len(field.mean)
    columns = (Column(heading, justify="right") for heading in ("mean", "2-sigma band"))
    table = Table(f"{name} at", *columns, box=None, pad_edge=False, header_style="bold")
    shown = range(0, count, -(-count // _MOST_POINTS))
    for i in shown:
        point = ", ".join(f"{x:g}" for x in field.points.reshape(count, -1)[i])
        table.add_row(point, f"{field.mean[i]:.6g}", f"[{field.lower[i]:.5g}, {field.upper[i]:.5g}]")
    if len(shown) < count:
        table.caption = f"{len(shown)} of {count:,} points; --json has all"
    return table


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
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


@contextmanager
def progress(directory: Path) -> Iterator[None]:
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
