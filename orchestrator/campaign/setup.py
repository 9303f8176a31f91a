"""A campaign file, with everything that it names read and checked."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..backends.slurm.script import Scripts
from ..config.execution import BACKENDS
from ..config.files import Files
from ..config.load import load
from ..decks.fields import build_field
from ..decks.render import Decks
from ..errors import InputError, suggest
from ..inversion.fields import Field
from ..inversion.noise import Noise
from ..inversion.problem import Problem
from ..inversion.state import Settings
from ..inversion.stepper import Inversion, begin
from ..observations.measured import Measured, Observed, candidates, measure_all, planned
from ..observations.predicted import observe


class Setup:
    """Each part is read when first needed, so that `evaluate` needs no data and `result` no meshes."""

    def __init__(self, campaign_file: Path, backend: str | None = None) -> None:
        self.files = Files(campaign_file)
        self.config = load(campaign_file)
        self.backend_in_file = self.config.execution.backend
        if backend is not None:
            if backend not in BACKENDS:
                raise InputError(f"there is no backend {backend!r}; {suggest(backend, BACKENDS)}")
            self.change_execution(backend=backend)
        self.parameters = self.config.unknowns

    def change_execution(self, **changes: object) -> None:
        execution = self.config.execution.model_copy(update=changes)
        self.config = self.config.model_copy(update={"execution": execution})

    def observe(self, directory: Path) -> Array:
        """(Ny,) observations from a finished run's files."""
        return observe(directory, self.observed)

    @cached_property
    def observed(self) -> Sequence[Observed]:
        """What is read from each run."""
        return self.measurements

    @cached_property
    def decks(self) -> Decks:
        model = self.config.model
        for key, placed in (("copy", model.copied), ("link", model.link)):
            for source in placed.values():
                self.files.find(source, f"model.{key}", folder=True)
        return Decks(self.config, self.files, self.fields)

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        return tuple(build_field(name, spec, self.files) for name, spec in self.config.fields.items())

    @cached_property
    def scripts(self) -> Scripts:
        return Scripts(self.config, self.files)

    @cached_property
    def measurements(self) -> list[Measured]:
        return measure_all(self.config.observations, self.files)

    @cached_property
    def candidates(self) -> list[Observed]:
        """The sensors without data."""
        return [planned(entry, self.files, key) for key, entry in candidates(self.config.observations)]

    @cached_property
    def problem(self) -> Problem:
        parameters = self.parameters.values()
        return Problem.of(
            [parameter.mean for parameter in parameters],
            np.diag([parameter.std**2 for parameter in parameters]),
            np.concatenate([measured.values for measured in self.measurements]),
            Noise.of([measured.noise for measured in self.measurements]),
            lower=[parameter.lower for parameter in parameters],
            upper=[parameter.upper for parameter in parameters],
            names=list(self.parameters),
            keep_prior=self.config.inversion.keep_prior,
        )

    @cached_property
    def inversion(self) -> Inversion:
        """At its start."""
        return begin(self.problem, Settings(**self.config.inversion.model_dump(exclude={"keep_prior"})), self.fields)

    @property
    def start(self) -> dict[str, float]:
        return {name: parameter.mean for name, parameter in self.parameters.items()}

    def values(self, point: Array | list[float]) -> dict[str, float]:
        return dict(zip(self.parameters, map(float, point), strict=True))
