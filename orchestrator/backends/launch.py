"""The shell that starts a solver: `attempt.sh`, which keeps the records, around the user's command."""

import math
import os
import re
import shlex
import shutil
import sysconfig
from importlib.resources import files

from ..config.schema import Config
from ..store import durable
from ..store.attempts import Attempt, Request
from ..store.directory import Store
from .slurm import commands

WRAPPER = "attempt.sh"
# Searched last, so that the bundled solvers are found even where ukiyo's environment is not activated.
SCRIPTS = sysconfig.get_path("scripts")
PLACEHOLDER = re.compile(r"\{\{\s*(\w*)\s*\}\}")
# A launcher may not notice a program that fails before MPI starts, and its partners would wait for ever.
_REPORT_FAILURE = """broken=$PWD/.ukiyo/broken; trap '(($?)) && : >"$broken"' EXIT"""


def install_wrapper(store: Store) -> None:
    """Compute nodes are sure to see the campaign directory, but not ukiyo's installation."""
    script, target = files(__package__).joinpath(WRAPPER).read_bytes(), store.root / WRAPPER
    if not target.exists() or target.read_bytes() != script:
        durable.write(target, script)


def wrapper_command(request: Request) -> list[str]:
    """To run in the attempt's directory. On `slurm`, the time limit is the job's."""
    seconds = 0 if request.backend == "slurm" else request.seconds or 0
    return ["bash", f"../../../{WRAPPER}", str(math.ceil(seconds)), str(math.ceil(request.stall or 0))]


def write_command(attempt: Attempt, config: Config) -> None:
    """Each program gets a script of its own, so that it is a shell line under every launcher."""
    model = config.model
    settings = [
        f"export UKIYO_ITERATION={attempt.iteration} UKIYO_MEMBER={attempt.member} UKIYO_ATTEMPT={attempt.number}",
        f"export OMP_NUM_THREADS=${{OMP_NUM_THREADS:-{config.execution.cores}}}",
        f'export PATH="$PATH":{shlex.quote(SCRIPTS)}',
    ]
    scripts = {"command.sh": [*settings, model.command or launch_line(config)]}
    first = 0
    for number, program in enumerate(model.programs, 1):
        scripts[f"program-{number}.sh"] = [*settings, _REPORT_FAILURE, program.command]
        line = f"{first}-{first + program.ranks - 1} bash .ukiyo/program-{number}.sh"
        scripts.setdefault("programs.conf", []).append(line)
        first += program.ranks
    for name, lines in scripts.items():
        attempt.record(name).write_bytes(os.fsencode("\n".join(lines) + "\n"))


def launch_line(config: Config) -> str:
    """The line that starts `programs` as one MPI world."""
    execution, programs = config.execution, enumerate(config.model.programs, 1)
    values = {
        "programs": " : ".join(f"-n {program.ranks} bash .ukiyo/program-{number}.sh" for number, program in programs),
        "ranks": str(ranks_per_run(config)),
        "multi_prog": ".ukiyo/programs.conf",
    }
    if execution.launcher:
        line = execution.launcher if "{{" in execution.launcher else execution.launcher + " {{ programs }}"
        return PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), line)
    if execution.backend == "local":  # the `mpich` extra's own mpiexec comes first, to match its library
        return f"{shlex.quote(shutil.which('mpiexec', path=SCRIPTS) or 'mpiexec')} {values['programs']}"
    # With SLURM's own default, none, each rank would be a world of its own.
    mpi = execution.slurm.mpi or ("pmi2" if commands.site().get("MpiDefault") in ("none", "(null)") else None)
    options = f"--ntasks={values['ranks']} --cpus-per-task={execution.cores}" + (f" --mpi={mpi}" if mpi else "")
    return f"srun {options} --kill-on-bad-exit --multi-prog {values['multi_prog']}"


def ranks_per_run(config: Config) -> int:
    execution = config.execution
    nodes = 1 if execution.backend == "local" else execution.slurm.nodes
    return sum(program.ranks for program in config.model.programs) or execution.ranks or nodes


def cores_per_run(config: Config) -> int:
    return ranks_per_run(config) * config.execution.cores
