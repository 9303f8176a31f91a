"""The campaign file, as typed and checked records."""

import keyword
import re
from collections import Counter
from itertools import product
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .. import limits
from ..errors import suggest
from .cases import UNNAMED, CaseConfig
from .execution import Execution
from .fields import RandomField, coefficients
from .model import Model, Prepare
from .observations import Observation
from .parameters import Parameter
from .values import Count, Line, Mistake, Section


class MethodChoice(Section):
    method: Literal["uki", "fast", "etki"] = "uki"
    max_iterations: Count = 15
    tolerance: Annotated[float, Field(ge=0)] = 0.01
    keep_prior: bool = False
    ensemble_size: Annotated[int, Field(ge=2, le=limits.MEMBERS)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0


class Config(Section):
    name: Line = "campaign"
    parameters: dict[Line, Parameter] = Field(default_factory=dict)
    fields: dict[Line, RandomField] = Field(default_factory=dict)
    shared_model: Any = Field(None, alias="model")  # it may be incomplete, so it is checked as a part of each case
    cases: dict[str, CaseConfig]
    prepare: Prepare | None = None
    observations: list[Observation] = Field(min_length=1)
    inversion: MethodChoice = Field(default_factory=MethodChoice)
    execution: Execution = Field(default_factory=Execution)

    @property
    def all_parameters(self) -> dict[str, Parameter]:
        """[parameters], the fixed ones too, and then the coefficients of each field."""
        modes = (mode for name, field in self.fields.items() for mode in coefficients(name, field))
        return self.parameters | dict.fromkeys(modes, Parameter(mean=0.0, std=1.0))

    @property
    def models(self) -> list[Model]:
        """Each case's model, and [prepare] if there is one."""
        return [*(case.model for case in self.cases.values()), *filter(None, [self.prepare])]

    def case_of(self, observation: Observation) -> str:
        return observation.case or next(iter(self.cases))

    @model_validator(mode="after")
    def _has_not_too_many_unknowns(self) -> Self:
        free = sum(each.value is None for each in self.parameters.values())
        modes = sum(each.modes for each in self.fields.values())
        if complaint := limits.too_many_parameters(free + modes, self.inversion.method):
            raise ValueError(f"has {complaint}")
        return self

    @model_validator(mode="after")
    def _has_an_unknown(self) -> Self:
        if not self.parameters and not self.fields:
            raise ValueError("has no parameters; add [parameters.NAME] with a mean and a std, or [fields.NAME]")
        if all(parameter.value is not None for parameter in self.all_parameters.values()):
            raise Mistake("parameters", "are all fixed; give one a mean and a std in place of its value")
        return self

    @model_validator(mode="after")
    def _gives_each_observation_a_case(self) -> Self:
        for number, observation in enumerate(self.observations, 1):
            place, name = f"observations[{number}].case", observation.case
            if name is None and len(self.cases) > 1:
                raise Mistake(place, f"is missing; say which case it is read from: {', '.join(self.cases)}")
            if name is not None and name not in self.cases:
                cure = f"add [cases.{name}], or remove the key" if UNNAMED in self.cases else suggest(name, self.cases)
                raise Mistake(place, f"is {name!r}, but there is no such case; {cure}")
        return self

    @model_validator(mode="after")
    def _has_constants_that_hide_nothing(self) -> Self:
        for name, case in self.cases.items():
            taken = dict.fromkeys(self.all_parameters, "parameter") | dict.fromkeys(self.fields, "field")
            taken |= dict.fromkeys([*case.model.tables, "parameters"], "table")
            for key in case.constants:
                if key in taken:
                    raise Mistake(f"cases.{name}.{key}", f"would hide the {taken[key]} {key!r} from decks; rename one")
                if not key.isidentifier() or keyword.iskeyword(key):
                    raise Mistake(f"cases.{name}.{key}", "is a name that templates cannot use; use a plain word")
        return self

    @model_validator(mode="after")
    def _gives_templates_each_name_once(self) -> Self:
        names = [*self.parameters, *self.fields, *{name: 0 for model in self.models for name in model.tables}]
        for name in names[len(self.parameters) :]:
            if not name.isidentifier() or keyword.iskeyword(name) or name == "parameters":
                raise ValueError(f"has a field or table {name!r}, which templates cannot name; use a plain word")
            if names.count(name) > 1:
                raise ValueError(f"uses {name!r} for more than one parameter, field or table; rename one")
        for field, name in product(self.fields, names):
            if re.fullmatch(rf"{field}_\d+", name):
                raise ValueError(f"uses {name!r}, a name kept for the coefficients of fields.{field}; rename it")
        return self

    @model_validator(mode="after")
    def _names_each_observation_once(self) -> Self:
        name, count = Counter(observation.name for observation in self.observations).most_common(1)[0]
        if count > 1:
            raise ValueError(f"has {count} observations named {name!r}; give each its own name")
        return self

    @model_validator(mode="after")
    def _reads_no_output_through_a_link(self) -> Self:
        for observation in self.observations:
            case = self.cases[self.case_of(observation)]
            for link in case.model.link:
                if PurePosixPath(observation.output.file).is_relative_to(link):
                    raise ValueError(
                        f"reads the output {observation.output.file!r} through {case.place('link')}, "
                        f"so all runs would share it; copy {link!r} instead"
                    )
        return self

    @model_validator(mode="after")
    def _leaves_the_prepared_outputs_alone(self) -> Self:
        read = [sensor.output.file for entry in self.observations for sensor in entry.each_sensor()]
        outputs = map(PurePosixPath, self.prepare.outputs if self.prepare else ())
        for output, model in product(outputs, [case.model for case in self.cases.values()]):
            for name in (*model.templates, *model.copied, *model.link, *model.directories, *read):
                is_closed = name in model.link or name in model.templates
                if PurePosixPath(name).is_relative_to(output) or (is_closed and output.is_relative_to(name)):
                    raise ValueError(
                        f"has {str(output)!r} in prepare.outputs, which all runs share, and {name!r} as each run's "
                        "own; rename one"
                    )
        return self
