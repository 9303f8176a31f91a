"""[execution]: where and how the runs happen. None of it is part of the problem, so it may change on resume."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .values import Count, Line, Megabytes, Positive, RunPath, Seconds, Shell, Table, Word, listed

BACKENDS = ("local", "slurm", "slurm-pool")
Lines = Annotated[list[Line], BeforeValidator(listed)]
# ukiyo must know these, to retry with more and to find its jobs again.
_OWN_OPTIONS = re.compile(r"(?:^|\s)(?:--(time|mem|array|job-name|chdir|output|dependency|wait)(?![\w-])|-([taJDodW]))")


class Slurm(Table):
    walltime: Seconds = 3600.0
    max_walltime: Seconds | None = None
    memory: Megabytes | None = None
    max_memory: Megabytes | None = None
    nodes: Count = 1
    partition: Word | None = None
    account: Word | None = None
    qos: Word | None = None
    setup: Annotated[list[str], BeforeValidator(listed)] = Field(default_factory=list)
    directives: Lines = Field(default_factory=list)
    template: Line | None = None
    mpi: Word | None = None
    pool_walltime: Seconds | None = None
    interface: Word | None = None
    driver_walltime: Seconds = 1800.0
    driver_directives: Lines | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key in ("walltime", "memory"):
            if (getattr(self, f"max_{key}") or float("inf")) < (getattr(self, key) or 0):
                raise ValueError(f"has a max_{key} below its {key}; raise max_{key}")
        for directive in (*self.directives, *(self.driver_directives or ())):
            if not directive.removeprefix("#SBATCH").strip().startswith("-"):
                raise ValueError(f'has the directive {directive!r}; write an sbatch option, such as "--exclusive"')
        for directive in self.directives:
            if _OWN_OPTIONS.search(directive):
                raise ValueError(
                    f"has the directive {directive!r}, which ukiyo sets; use walltime or memory, or drop it"
                )
        return self


class Execution(Table):
    backend: Literal["local", "slurm", "slurm-pool"] = "local"
    workers: Count | None = None
    cores: Count = 1
    ranks: Count | None = None
    launcher: Shell | None = None
    retries: Annotated[int, Field(ge=0)] = 2
    on_failure: Literal["recover", "pause"] = "recover"
    timeout: Seconds | None = None
    max_timeout: Seconds | None = None
    stall: Seconds | None = None
    output_wait: Seconds = 20.0
    budget: Positive | None = None
    discard: Annotated[list[RunPath], BeforeValidator(listed)] = Field(default_factory=list)
    slurm: Slurm = Field(default_factory=Slurm)
