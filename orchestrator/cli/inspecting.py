"""Commands that look at a campaign and change nothing."""

import json
from pathlib import Path

import click

from ..store.directory import Store
from . import options
from .printing import log_lines, show, show_result


@click.command()
@options.directory
@options.as_json
def status(directory: Path, as_json: bool) -> None:
    """Show where a campaign stands."""
    from ..backends.slurm import chain
    from ..monitor.status import status

    store = Store.open(directory)
    now = status(store, chain.is_broken(store))
    if as_json:
        print(json.dumps(now))
    else:
        from ..monitor.terminal import view

        show(view(now))


@click.command()
@options.directory
@options.as_json
def result(directory: Path, as_json: bool) -> None:
    """Print the posterior so far."""
    from ..campaign.campaign import Campaign

    with log_lines():
        show_result(Campaign(directory).result(), as_json)


COMMANDS = (status, result)
