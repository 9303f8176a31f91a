"""`ukiyo sandbox`: a real SLURM on this machine."""

import shlex
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError

app = typer.Typer(help="Start or stop a real two-node SLURM on this machine.", no_args_is_help=True)
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that holds all of its files.")]


@app.command()
def start(directory: Folder) -> None:
    """Start it, and print the line that points SLURM's commands at it."""
    print(f"export SLURM_CONF={shlex.quote(str(_call('start', directory)))}")
    print("SLURM is up. Run the line above in each shell that should use it.", file=sys.stderr)


@app.command()
def stop(directory: Folder) -> None:
    """Cancel its jobs and stop its daemons."""
    _call("stop", directory)


def _call(name: str, directory: Path) -> object:
    sandbox = import_module("ukiyo.slurm.sandbox")
    try:
        return getattr(sandbox, name)(directory)
    except sandbox.SandboxError as error:
        raise InputError(str(error)) from None
