"""Commands that start and stop campaigns."""

import itertools
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import Paused
from . import options
from .printing import log_lines, progress, show_result

if TYPE_CHECKING:
    from ..campaign.campaign import Campaign


@click.command()
@click.argument("directory", metavar="[DIR]", type=options.PATH, required=False)
def demo(directory: Path | None) -> None:
    """Calibrate the damping and the stiffness of a piston."""
    from ..campaign.campaign import Campaign

    names = itertools.chain(["ukiyo-demo"], (f"ukiyo-demo-{number}" for number in itertools.count(2)))
    file = Campaign.new("piston", directory or next(name for name in names if not Path(name).exists()))
    print(f"Calibrating {file}. Its data were made with cs = 0.5 and ks = 2, and noise.", flush=True)
    with log_lines():
        _drive(Campaign.create(file), as_json=False)


@click.command()
@options.file
@click.option(
    "--dir",
    "directory",
    metavar="DIR",
    type=options.PATH,
    help="The campaign directory [default: FILE with the ending .run].",
)
@options.backend
@options.as_json
def run(file: Path, directory: Path | None, backend: str | None, as_json: bool) -> None:
    """Start a campaign, or continue it."""
    from ..campaign.campaign import Campaign

    with log_lines():
        _drive(Campaign.create(file, directory, backend), as_json)


@click.command()
@options.directory
@options.backend
@click.option("--saved", is_flag=True, help="Use the campaign's own copy of the campaign file.")
@options.as_json
def resume(directory: Path, backend: str | None, saved: bool, as_json: bool) -> None:
    """Continue a campaign. No finished or running run is repeated."""
    from ..campaign.campaign import Campaign

    with log_lines():
        _drive(Campaign(directory), as_json, backend=backend, saved=saved)


@click.command()
@options.directory
def cancel(directory: Path) -> None:
    """Stop a campaign and its jobs. It can be resumed."""
    from ..campaign.campaign import Campaign
    from ..monitor.terminal import how_to_resume

    with log_lines():
        (campaign := Campaign(directory)).cancel()
    if campaign.status()["state"] == "finished":
        print("The campaign has already finished.")
    else:
        print(f"Cancelled. {how_to_resume(campaign.directory)}")


def _drive(campaign: "Campaign", as_json: bool, **choices: Any) -> None:
    from ..monitor.terminal import how_to_resume

    try:
        with progress(campaign.directory):
            result = campaign.run(**choices)
    except Paused as pause:
        raise Paused(f"Paused: {pause}\n{how_to_resume(campaign.directory)}") from None
    except KeyboardInterrupt:
        advice = "Runs that have started go on; `ukiyo cancel` stops them."
        print(f"\nInterrupted. {advice}\n{how_to_resume(campaign.directory)}", file=sys.stderr)
        sys.exit(130)
    show_result(result, as_json)
    if not as_json:
        print(f"The campaign is in {campaign.directory}")


COMMANDS = (demo, run, resume, cancel)
