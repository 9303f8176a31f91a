"""`ukiyo sandbox`: a real SLURM on this machine."""

import shlex
import sys
from importlib import import_module
from pathlib import Path

import click

from ..errors import InputError
from . import options


@click.group()
def sandbox() -> None:
    """Start or stop a real two-node SLURM on this machine."""


@sandbox.command()
@options.directory
def start(directory: Path) -> None:
    """Start it, and print the line that points SLURM's commands at it."""
    print(f"export SLURM_CONF={shlex.quote(str(_call('start', directory)))}")
    print("SLURM is up. Run the line above in each shell that should use it.", file=sys.stderr)


@sandbox.command()
@options.directory
def stop(directory: Path) -> None:
    """Cancel its jobs and stop its daemons."""
    _call("stop", directory)


def _call(name: str, directory: Path) -> object:
    module = import_module("ukiyo.slurm.sandbox")
    try:
        return getattr(module, name)(directory)
    except module.SandboxError as error:
        raise InputError(str(error)) from None
