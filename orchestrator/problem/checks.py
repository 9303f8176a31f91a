"""Every mistake that can be found without running the solver."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path, PurePosixPath

from ..backends.environment import SCRIPTS, surprises, syntax_errors
from ..backends.launch import PLACEHOLDER, launch_line, ranks_per_run
from ..config.execution import Execution, Slurm
from ..config.load import invisible_characters
from ..errors import InputError
from ..sequences import thinned
from .case import MOST_TRIED, Case
from .setup import Setup

_FINEST = 1e-3  # of a starting std: decks should tell apart values this close


def check(setup: Setup, data: bool = True) -> list[str]:
    """Raises all the errors together, and returns the warnings. A single run can do without `data`."""
    warnings: list[str] = []
    errors = []
    steps: list[Callable[[], object]] = [
        lambda: warnings.extend(_check_parameters(setup)),
        lambda: warnings.extend(_check_cases(setup)),
        lambda: data and setup.inversion,
        lambda: warnings.extend(doubt for each in (setup.measurements if data else ()) for doubt in each.doubts),
        lambda: setup.candidates,
        lambda: _check_preparation(setup),
    ]

    def check_part(part: Callable[[Setup, Case], Iterable[str]], case: Case) -> None:
        warnings.extend(part(setup, case))

    for case in setup.every_case:
        steps += [partial(check_part, part, case) for part in (_check_copies, _check_launch, _check_execution)]
    for step in steps:
        try:
            step()
        except InputError as error:
            errors.append(str(error))
    invisible = invisible_characters(setup.files.campaign_file)
    if errors:
        raise InputError("\n".join(dict.fromkeys(invisible + errors)))
    return list(dict.fromkeys(invisible + warnings))


def require_outside_copies(setup: Setup, folder: Path, complaint: str) -> None:
    for case in setup.every_case:
        for source in case.config.model.copied.values():
            if folder.is_relative_to(setup.files.path(source).resolve()):
                raise setup.files.error(case.config.place("copy"), f"names {source!r}, {complaint}")


def _check_preparation(setup: Setup) -> None:
    for output, case in product(setup.preparation.outputs if setup.preparation else (), setup.cases.values()):
        if path := _original(setup, case, output):
            complaint = f"has {output!r}, and so has {case.config.place('copy')}; remove {path}"
            raise setup.files.error("prepare.outputs", complaint)


def _check_execution(setup: Setup, case: Case) -> Iterator[str]:
    restart, limit = case.config.execution.restart, case.config.execution.time_limit
    if restart and restart.grace and limit and restart.grace >= limit:
        complaint = f"is {restart.grace:g} s, which leaves nothing of a run's time limit of {limit:g} s; shorten it"
        raise setup.files.error("execution.restart.grace", complaint)
    if case.scripts.cluster != setup.scripts.cluster:
        complaint = "sends its jobs to another cluster than [execution.slurm] does; give --clusters there alone"
        raise setup.files.error(f"cases.{case.name}.execution.slurm", complaint)
    if case is not setup.preparation:
        yield from surprises(case.config)


def _check_cases(setup: Setup) -> Iterator[str]:
    for case in setup.every_case:
        case.decks.render(setup.start)
    for name, case in setup.cases.items():
        if not case.outputs:
            yield f'no observation has case = "{name}", so that case is never run'
        for key in case.config.constants.keys() - case.decks.mentioned:
            table = "execution.slurm" if key in Slurm.model_fields else "execution"
            is_limit = key in Slurm.model_fields or key in Execution.model_fields
            cure = f"a limit belongs in [cases.{name}.{table}]" if is_limit else "use it in a template, or remove it"
            yield f"cases.{name}.{key} is a constant that no deck of that case uses; {cure}"


def _check_parameters(setup: Setup) -> Iterator[str]:
    """A parameter is used if changing it changes a deck, however the template reaches it."""
    # With a prior, a parameter that only a prediction depends on is an uncertain input of that prediction.
    cases = list(setup.cases.values()) if setup.config.inversion.keep_prior or not setup.fitted else setup.fitted
    placeholder, unused = cases[0].decks.placeholder, []
    decks = "no deck" if len(cases) == len(setup.cases) else "no deck of a case that has data"
    names = list(setup.config.parameters)
    tried = set(thinned(names, MOST_TRIED))
    for name in (name for name in names if name in tried or not any(case.mentions(name) for case in cases)):
        if name in setup.fixed:
            if not any(case.uses(name) for case in setup.every_case):
                yield f"parameters.{name} is used by no deck; put {placeholder(name)} in a template, or remove it"
            continue
        coarse = [c for c in cases if not (c.changes_with(name, _FINEST) and c.changes_with(name, -_FINEST))]
        if any(case.uses(name) for case in coarse):
            yield f"parameters.{name} can change a little without changing any deck; write it with more digits"
        elif coarse == cases:
            cure = f"put {placeholder(name)} in a template, or remove it"
            unused.append(setup.files.error(f"parameters.{name}", f"is used by {decks}; {cure}"))
    for field in setup.fields:
        pairs = list(product(cases, field.parameters[:MOST_TRIED]))  # the first modes are the largest
        if not any(case.changes_with(name, 1, -1, 3, -3) for case, name in pairs):
            cure = f"put {placeholder(field.name).replace(field.name, f'{field.name}[0]')} in a template"
            unused.append(setup.files.error(f"fields.{field.name}", f"is used by {decks}; {cure}, or remove it"))
        elif not any(case.changes_with(name, _FINEST) for case, name in pairs):
            yield f"fields.{field.name} can change a little without changing any deck; write it with more digits"
    if unused:
        raise InputError("\n".join(map(str, unused)))


def _check_copies(setup: Setup, case: Case) -> Iterator[str]:
    model, place = case.config.model, case.config.place
    for source in model.copied.values():
        for entry in setup.files.path(source).rglob("*"):
            if not entry.exists():
                raise setup.files.error(place("copy"), f"includes {entry}, a link to nothing; mend or remove it")
    for deck in model.templates:
        if (path := _original(setup, case, deck)) and path.is_dir():
            raise setup.files.error(f"{place('templates')}.{deck}", "is also a copied folder; name a file inside it")
    for output in case.outputs:
        if path := _original(setup, case, output):
            risk = "where it could pass for the run's own"
            yield f"{place('copy')} puts an old {output} in each run, {risk}; remove {path}"


def _original(setup: Setup, case: Case, name: str) -> Path | None:
    """The user's file that is copied or linked to `name` in a run directory."""
    model = case.config.model
    for target, source in (model.copied | model.link).items():
        if PurePosixPath(name).is_relative_to(target):
            path = setup.files.path(source) / PurePosixPath(name).relative_to(target)
            if path.exists():
                return path
    return None


def _is_prepared(setup: Setup, case: Case, name: str) -> bool:
    outputs = setup.preparation.outputs if setup.preparation and case is not setup.preparation else []
    return any(map(PurePosixPath(name).is_relative_to, outputs))


def _check_launch(setup: Setup, case: Case) -> Iterator[str]:
    config, place = case.config, case.config.place
    if config.model.command:
        yield from _check_command(setup, case, place("command"), config.model.command)
    for number, program in enumerate(config.model.programs, 1):
        yield from _check_command(setup, case, f"{place('programs')}[{number}].command", program.command)
    if config.execution.on_cluster and ranks_per_run(config) < config.execution.slurm.nodes:
        raise setup.files.error("execution.slurm.nodes", f"is more than a run of {case} has ranks; ask for fewer nodes")
    if config.execution.launcher and not any(model.programs for model in setup.config.models):
        raise setup.files.error("execution.launcher", "starts model.programs; with model.command, put it in that line")
    if config.execution.launcher and config.model.programs:
        if unknown := PLACEHOLDER.search(line := launch_line(config)):
            raise setup.files.error("execution.launcher", f"has {unknown[0]}; use programs, ranks or multi_prog")
        yield from _check_command(setup, case, "execution.launcher", line)
    elif config.model.programs and not config.execution.on_cluster and _cannot_start(setup, case, "mpiexec"):
        cure = "load your site's MPI, install ukiyo's `mpich` extra, or set execution.launcher"
        raise setup.files.error(place("programs"), f"needs mpiexec, which is not on PATH; {cure}")


def _check_command(setup: Setup, case: Case, key: str, command: str) -> Iterator[str]:
    if (match := re.search(r"\{\{\s*(\w+)", command)) and match[1] in (*setup.start, *case.config.constants):
        raise setup.files.error(key, "has a placeholder, but only decks are rendered; make it a script in templates")
    if not shutil.which("bash"):
        raise InputError("bash is not on PATH, and every run starts through it; install bash")
    if mistakes := [line for line in syntax_errors(command).splitlines() if "warning:" not in line]:
        raise setup.files.error(key, f"is not a valid shell line; mend it ({mistakes[0]})")
    if complaint := _cannot_start(setup, case, command):
        if not case.config.execution.on_cluster:
            raise setup.files.error(key, complaint)
        if not case.config.execution.slurm.setup:
            yield f"{key} {complaint}, unless compute nodes have it"
    for name in _left_behind(setup, case, command):
        cure = f"if it is an input, add it to {case.config.place('copy')}"
        yield f"{key} mentions {name}, which will not be in the run directory; {cure}"


def _cannot_start(setup: Setup, case: Case, command: str) -> str | None:
    """Why the command's first word will not start, if it plainly names a program."""
    if not (match := re.match(r"\s*([\w./+-]+)(?:\s+(?!\()|$)", command)):
        return None
    program, name = match[1], os.path.normpath(match[1])
    template = case.config.model.templates.get(name)
    path = setup.files.path(template) if template else _original(setup, case, name)
    if "/" not in program or program.startswith("/"):
        lookup = f'PATH="$PATH":{shlex.quote(SCRIPTS)}; command -v -- {program}'
        if not subprocess.run(["bash", "-c", lookup], capture_output=True, check=False).returncode:
            return None
        cure = f"write ./{program}" if path else "install it, or give its full path"
        return f"starts {program!r}, which is not a program on PATH; {cure}"
    if path is None:
        cure = f"add it to {case.config.place('copy')}, or give its full path"
        is_unknowable = name.startswith("../") or _is_prepared(setup, case, name)
        return None if is_unknowable else f"starts {program!r}, which is not in the run directory; {cure}"
    if path.exists() and not path.stat().st_mode & 0o111:
        return f"starts {program!r}, which is not executable; run `chmod +x {shlex.quote(str(path))}`"
    return None


def _left_behind(setup: Setup, case: Case, command: str) -> list[str]:
    """Words of the command that name files beside the campaign file, which no run gets or is seen to write."""
    config = case.config
    written = {*re.findall(r">\s*([\w./+-]+)", command), *case.outputs}
    present = {*config.model.templates, *map(os.path.normpath, written)}
    if re.search(r"\bcd\s", command):
        present |= {PurePosixPath(name).name for name in (*present, *config.model.copied, *config.model.link)}
    words = dict.fromkeys(map(os.path.normpath, re.findall(r"(?<![^\s<=])[\w.][\w./+-]{0,200}(?![^\s;])", command)))
    return [
        word
        for word in words
        if word not in present and setup.files.path(word).is_file()
        if not _original(setup, case, word) and not _is_prepared(setup, case, word)
    ]
