"""The `ukiyo` command: it parses, calls and prints. Commands import what they need, so light ones stay quick."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from typing import Any

import click

from ..errors import UkiyoError
from . import asking, assessing, dashboard, inspecting, preparing, reading, reporting, running, sandbox

# With Python's default, 700, a tenth of a short command goes on collecting garbage while the libraries load.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_FINALISER_SECONDS = 0.05  # enough for the main thread to leave one


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order in which they are needed."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except UkiyoError as error:
            print(error, file=sys.stderr)
            sys.exit(error.exit_status)
        except BrokenPipeError:
            raise  # as after `| head`; click ends quietly
        except OSError as error:
            place = error.filename or "ukiyo"
            print(f"{place}: {error.strerror or error}; check the path and its access", file=sys.stderr)
            sys.exit(2)
        except KeyboardInterrupt:
            sys.exit(130)


@click.group(
    cls=_Commands,
    commands=[
        *preparing.COMMANDS,
        *reading.COMMANDS,
        *running.COMMANDS,
        *inspecting.COMMANDS,
        *dashboard.COMMANDS,
        *reporting.COMMANDS,
        *asking.COMMANDS,
        *assessing.COMMANDS,
        sandbox.sandbox,
    ],
    epilog="Exit status: 0 done, 2 bad input, 3 stopped but resumable, 130 interrupted.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(package_name="ukiyo", message="ukiyo %(version)s")
def app() -> None:
    """Calibrate an expensive black-box solver, with uncertainty. New here? Try `ukiyo demo`."""


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """An interrupt that lands in a finaliser, as it can during imports, would be printed and then ignored."""
    if lost.exc_type is KeyboardInterrupt:
        timer = threading.Timer(_FINALISER_SECONDS, os.kill, (os.getpid(), signal.SIGTERM))
        timer.daemon = True
        timer.start()
    else:
        sys.__unraisablehook__(lost)


def main() -> None:
    sys.unraisablehook = _repeat_lost_interrupt
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="replace")  # an old login node's locale lacks our marks and the user's letters
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # so that Python does not search all modules for garbage as it exits
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, signal.default_int_handler)
    app(prog_name="ukiyo")
