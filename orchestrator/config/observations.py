"""[[observations]]: where a run's predictions are, where the data are, and how noisy the data are."""

from typing import Self

from pydantic import Field, model_validator

from .values import Count, Line, Positive, RunPath, Table


class Source(Table):
    """Numbers in a file. Columns go by name, or by number from 1."""

    file: Line
    time: Count | str | None = None
    value: Count | str | None = None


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
            raise ValueError("needs as many times as values")
        return self


class Noise(Table):
    std: Positive | list[Positive] | None = None
    column: Count | str | None = None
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
