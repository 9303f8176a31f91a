"""Every mistake that can be found without running the solver."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable

from ..backends.launch import SCRIPTS
from ..errors import InputError
from ..store.attempts import Limits
from .setup import Setup


def check(setup: Setup) -> list[str]:
    """Raises all the errors together, and returns the warnings."""
    warnings: list[str] = []
    errors = []
    steps: list[Callable[[], object]] = [
        lambda: warnings.extend(_check_decks(setup)),
        lambda: setup.inversion,
        lambda: warnings.extend(_check_command(setup, "model.command", setup.config.model.command)),
        lambda: setup.scripts.render("true", Limits()),
    ]
    for step in steps:
        try:
            step()
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    return warnings


def _check_decks(setup: Setup) -> list[str]:
    """A parameter is used if changing it changes a deck, however the template reaches it."""
    start, render = setup.start, setup.decks.render
    decks = render(start)
    for name, parameter in setup.parameters.items():
        steps = (1, -1, 1e3, -1e3, 1e9)
        moved = (min(max(parameter.mean + step * parameter.std, parameter.lower), parameter.upper) for step in steps)
        if all(render(start | {name: value}) == decks for value in moved):
            placeholder = name if name.isidentifier() else f"parameters[{name!r}]"
            raise setup.files.error(
                f"parameters.{name}",
                f"is used by no deck; put {{{{ {placeholder} }}}} in a template, or remove it",
            )
    return []


def _check_command(setup: Setup, key: str, command: str) -> list[str]:
    if (match := re.search(r"\{\{\s*(\w+)", command)) and match[1] in setup.parameters:
        raise setup.files.error(key, "has a placeholder, but only decks are rendered; make it a script in templates")
    if not shutil.which("bash"):
        raise InputError("bash is not on PATH, and every run starts through it; install bash")
    syntax = subprocess.run(["bash", "-n", "-c", command], capture_output=True, text=True, check=False)
    if syntax.returncode:
        raise setup.files.error(key, f"is not a valid shell line; mend it ({syntax.stderr.strip()})")
    if (program := _missing_program(setup, command)) is None:
        return []
    complaint = f"starts {program!r}, which is not on PATH or in the run directory; give its full path, or copy it"
    if setup.config.execution.backend == "local":
        raise setup.files.error(key, complaint)
    return [] if setup.config.execution.slurm.setup else [f"{key} {complaint}, unless compute nodes have it"]


def _missing_program(setup: Setup, command: str) -> str | None:
    """The command's first word, if it plainly names a program that is not there."""
    if not (match := re.match(r"\s*([\w./+-]+)(?:\s+(?!\()|$)", command)):
        return None
    program, model = match[1], setup.config.model
    if "/" in program and not program.startswith("/"):
        staged = {name.split("/")[0] for name in (*model.templates, *model.copied, *model.link)}
        return None if os.path.normpath(program).split("/")[0] in staged | {".."} else program
    lookup = f'PATH="$PATH":{shlex.quote(SCRIPTS)}; command -v -- {program}'
    return program if subprocess.run(["bash", "-c", lookup], capture_output=True, check=False).returncode else None
