"""Commands for setting a campaign up."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError
from .options import AsJson, Backend, File
from .printing import log_lines

At = Annotated[
    list[str] | None,
    Option(metavar="NAME=VALUE", help="A parameter's value; repeat for more. The others stay at their means."),
]


def new(
    example: Annotated[str, Argument(metavar="EXAMPLE", help="blank, piston or piston-3.")],
    directory: Annotated[Path, Argument(metavar="DIR", help="The folder to write it to.")],
) -> None:
    """Write an example: a campaign file and the files that it names."""
    from ..campaign import examples

    file = shlex.quote(str(examples.write(example, directory)))
    print(f"Wrote {file}. Next:\n  ukiyo check {file}\n  ukiyo run {file}")


def check(file: File, backend: Backend = None) -> None:
    """Find every mistake that can be found without running the solver."""
    from ..campaign import checks
    from ..campaign.preview import preview
    from ..campaign.setup import Setup

    setup = Setup(file, backend)
    for warning in checks.check(setup):
        print(f"warning: {warning}")
    print(preview(setup))


def evaluate(file: File, at: At = None, backend: Backend = None, as_json: AsJson = False) -> None:
    """Make one run, and print its observations."""
    from ..campaign.campaign import Campaign

    with log_lines():
        run = Campaign.evaluate(file, _assignments(at), backend)
    values = run.observations.tolist()
    if as_json:
        print(json.dumps({"observations": values, "seconds": run.seconds, "directory": str(run.directory)}))
    else:
        shown = [f"{value:.8g}" for value in values]
        print(f"{len(values)} observation{'s' * (len(values) > 1)} in {run.seconds:.3g} s, from {run.directory}")
        print(*(shown if len(shown) <= 12 else [*shown[:5], "...", *shown[-5:]]), sep="\n")


def synthesize(
    file: File,
    at: At = None,
    seed: Annotated[int, Option(min=0, help="The seed of the noise.")] = 0,
    backend: Backend = None,
) -> None:
    """Write noisy data from one run, for a twin experiment. Existing data files are backed up."""
    from ..campaign.campaign import Campaign

    with log_lines():
        for path in Campaign.synthesize(file, _assignments(at), seed, backend):
            print(f"Wrote {path}")


def _assignments(pairs: list[str] | None) -> dict[str, float]:
    values = {}
    for pair in pairs or ():
        name, _, number = pair.partition("=")
        if name.strip() in values:
            raise InputError(f"--at {pair}: {name.strip()} has a value already; give it once")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise InputError(f"--at {pair}: write NAME=NUMBER, with one --at for each parameter") from None
    return values


COMMANDS = (new, check, evaluate, synthesize)
