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
@click.option(
    "--set",
    "assignments",
    metavar="KEY=VALUE",
    multiple=True,
    help="Add or override a line of slurm.conf; repeat for more. 'PartitionName=short Nodes=ALL' adds a partition.",
)
@click.option("--accounting", is_flag=True, help="Add a database, for sacct, sacctmgr and enforced limits.")
def start(directory: Path, assignments: tuple[str, ...], accounting: bool) -> None:
    """Start it, and print the line that points SLURM's commands at it."""
    conf = _call("start", directory, _settings(assignments), accounting=accounting)
    print(f"export SLURM_CONF={shlex.quote(str(conf))}")
    print("SLURM is up. Run the line above in each shell that should use it.", file=sys.stderr)


@sandbox.command()
@options.directory
def stop(directory: Path) -> None:
    """Cancel its jobs and stop its daemons."""
    _call("stop", directory)


def _settings(assignments: tuple[str, ...]) -> dict[str, list[str]]:
    settings: dict[str, list[str]] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment!r} has no value: write KEY=VALUE, such as --set MaxArraySize=5")
        settings.setdefault(key.strip(), []).append(value)
    return settings


def _call(name: str, *arguments: object, **keywords: object) -> object:
    module = import_module("ukiyo.slurm.sandbox")
    try:
        return getattr(module, name)(*arguments, **keywords)
    except module.SandboxError as error:
        raise InputError(str(error)) from None
