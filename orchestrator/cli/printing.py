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

    from ..inversion.stepper import Result


def show(*parts: "RenderableType") -> None:
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 10_000)
    for part in parts:
        console.print(part)


def show_result(result: "Result", as_json: bool) -> None:
    if as_json:
        print(json.dumps(vars(result) | {"std": result.std}, default=lambda array: array.tolist()))
        return
    from ..monitor.terminal import posterior

    ending = "Converged" if result.converged else "Not converged"
    show(posterior(result.parameters, result.mean, result.std, result.interval.tolist()))
    print(f"\n{ending} after {result.iterations} iterations and {result.runs} runs.")
    for warning in result.warnings:
        print(f"warning: {warning}")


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
