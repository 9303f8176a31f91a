"""Commands that look at a campaign and change nothing."""

import json

from ..store.directory import Store
from .options import AsJson, Directory
from .printing import log_lines, show, show_result


def status(directory: Directory, as_json: AsJson = False) -> None:
    """Show where a campaign stands."""
    from ..monitor.status import status

    now = status(Store.open(directory))
    if as_json:
        print(json.dumps(now))
    else:
        from ..monitor.terminal import view

        show(view(now))


def result(directory: Directory, as_json: AsJson = False) -> None:
    """Print the posterior so far."""
    from ..campaign.campaign import Campaign

    with log_lines():
        show_result(Campaign(directory).result(), as_json)


COMMANDS = (status, result)
