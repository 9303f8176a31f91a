"""The shell that starts a solver: `attempt.sh`, which keeps the records, around the user's command."""

import math
import os
import shlex
import sysconfig
from importlib.resources import files

from ..config.schema import Config
from ..store import durable
from ..store.attempts import Attempt, Request
from ..store.directory import Store

WRAPPER = "attempt.sh"
# Searched last, so that the bundled solvers are found even where ukiyo's environment is not activated.
SCRIPTS = sysconfig.get_path("scripts")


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
    lines = [
        f"export UKIYO_ITERATION={attempt.iteration} UKIYO_MEMBER={attempt.member} UKIYO_ATTEMPT={attempt.number}",
        f"export OMP_NUM_THREADS=${{OMP_NUM_THREADS:-{config.execution.cores}}}",
        f'export PATH="$PATH":{shlex.quote(SCRIPTS)}',
        config.model.command,
    ]
    attempt.record("command.sh").write_bytes(os.fsencode("\n".join(lines) + "\n"))


def cores_per_run(config: Config) -> int:
    return config.execution.cores
