"""The `ukiyo` command: it parses, calls and prints. Commands import what they need, so light ones stay quick."""

import signal
import sys

import typer

from ..errors import UkiyoError
from . import inspecting, preparing, running, sandbox

app = typer.Typer(
    help="Calibrate an expensive black-box solver, with uncertainty. New here? Try `ukiyo demo`.",
    epilog="Exit status: 0 done, 2 bad input, 3 stopped but resumable, 130 interrupted.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (*preparing.COMMANDS, *running.COMMANDS, *inspecting.COMMANDS):
    app.command()(command)
app.add_typer(sandbox.app, name="sandbox")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ukiyo {version('ukiyo')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(False, "--version", callback=_print_version, help="Print the version and exit."),
) -> None:
    pass


def main() -> None:
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, signal.default_int_handler)
    try:
        app(prog_name="ukiyo")
    except UkiyoError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        print(
            f"{error.filename or 'ukiyo'}: {error.strerror or error}; check the path and its access",
            file=sys.stderr,
        )
        sys.exit(2)
