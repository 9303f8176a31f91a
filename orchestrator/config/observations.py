"""[[observations]]: where a run's predictions are, where the data are, and how noisy the data are."""

from typing import Self

from pydantic import Field, model_validator

from .values import Count, Line, Positive, RunPath, Table


class Source(Table):
    """Numbers in a file. Columns go by name, or by number from 1."""

    file: Line
    time: Count | Line | None = None
    value: Count | Line | None = None

    @model_validator(mode="after")
    def _tells_values_from_times(self) -> Self:
        if self.file and self.time is not None and self.value in (None, self.time):
            raise ValueError("has a time column, so it needs another for the values; name it with value = ...")
        return self


class Output(Source):
    file: RunPath


class Data(Source):
    file: Line = ""
    values: list[float] | None = Field(None, min_length=1)
    times: list[float] | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.values is None and (not self.file or self.times is not None):
            raise ValueError("needs either a file, or values = [...] with optional times = [...]")
        if self.values is not None and self.model_fields_set - {"values", "times"}:
            raise ValueError("has values = [...], so it takes only times = [...]; remove the other keys")
        if self.times is not None and len(self.times) != len(self.values or ()):
            raise ValueError(f"has {len(self.times)} times and {len(self.values or ())} values; give a time for each")
        return self


class Noise(Table):
    std: Positive | list[Positive] | None = None
    column: Count | Line | None = None
    relative: Positive | None = None
    covariance: Line | list[list[float]] | None = None

    @model_validator(mode="after")
    def _is_given_once(self) -> Self:
        if len(self.model_fields_set) != 1 and self.model_fields_set != {"std", "relative"}:
            raise ValueError("needs one of std, column, relative and covariance (or relative with std as a floor)")
        return self


class Observation(Table):
    name: Line
    output: Output
    data: Data
    noise: Noise

    @model_validator(mode="after")
    def _has_parts_that_agree(self) -> Self:
        if (self.output.time is None) != (self.data.time is None and self.data.times is None):
            raise ValueError("has times on one side only; give them in both output and data, or in neither")
        if self.noise.column is not None and not self.data.file:
            raise ValueError("has noise.column, but no data file; with values = [...], write std = [...]")
        return self
