"""Single runs set against the present question's data, for a page that watches. It writes nothing to the campaign."""

import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import limits
from ..arrays import Array
from ..campaign import history, opening
from ..campaign.answers import residuals_of
from ..campaign.library import Library
from ..errors import InputError
from ..inversion.stepper import problem_of
from ..observations.measured import Measured
from ..observations.pieces import pieces
from ..observations.predicted import History, histories
from ..problem.case import Case
from ..store.attempts import Attempt
from ..store.directory import Store
from ..store.members import Member, Members
from ..store.runs import Run

_MOST_SENSORS = 12  # of a run, as many as a figure has panels
_CUTS = 3  # times that an output is read again without its unfinished end


class Watch:
    """For one question and one estimate of the noise. Finished runs are read once."""

    def __init__(self, store: Store) -> None:
        self._store, self._library = store, Library(store, opening.saved_setup(store))
        problem = self._library.setup.problem
        self._problem = problem_of(history.recall(self._library)) if problem.unknown else problem
        self._members: dict[int, Members] = {}
        self._misfits: dict[Path, float | None] = {}

    @property
    def is_noise_estimated(self) -> bool:
        return bool(self._problem.unknown)

    def about(self, run: Run) -> dict[str, Any]:
        """Its values of the free parameters, and its misfit if it has one for the present question."""
        if (member := self._member(run["iteration"], run["member"])) is None:
            return {"parameters": [], "misfit": None}
        attempt, values = self._attempt(run), self._library.values(member)
        if run["state"] == "done" and attempt.directory not in self._misfits:
            self._misfits[attempt.directory] = self._misfit(member, attempt)
        parameters = [values[name] for name in self._library.setup.parameters]
        return {"parameters": parameters, "misfit": self._misfits.get(attempt.directory)}

    def so_far(self, run: Run) -> list[tuple[str, str, Array | None, Array, Array | None, Array]]:
        """For each observation that its files give by now: its name and axis, the data's history, and the run's."""
        setup, found = self._library.setup, []
        places = [place for case in setup.fitted if case.name == (run["case"] or "") for place in case.places]
        for measured in (setup.measurements[place] for place in places[:_MOST_SENSORS]):
            with suppress(InputError, OSError):
                output = _read_so_far(self._attempt(run).directory, measured)
                found.append((measured.name, measured.axis, measured.time, measured.values, *output))
        return found

    def _attempt(self, run: Run) -> Attempt:
        return Attempt.at(self._store.folder(run["iteration"]), run["member"], run["attempt"])

    def _member(self, iteration: int, number: int) -> Member | None:
        if number >= len(self._members.get(iteration, ())):
            self._members[iteration] = Members(self._store, iteration)
        members = self._members[iteration]
        is_known = number < len(members) and members[number].question <= self._library.question.number
        return members[number] if is_known else None

    def _misfit(self, member: Member, attempt: Attempt) -> float | None:
        library, cases = self._library, self._library.setup.fitted
        case: Case | None = next((case for case in cases if library.serves(member, attempt, case)), None)
        with suppress(InputError):
            if case:
                (residual,) = residuals_of(case, library.readings.observations(attempt, case)[None], self._problem)
                return float(residual @ residual / 2)
        return None


def _read_so_far(directory: Path, measured: Measured) -> History:
    """At the output's own times. A file that is being written ends anywhere, so a copy of its whole lines is read."""
    wanted = replace(measured, time=None, size=None)
    if measured.output.reduce and measured.output.window:  # which the run may not have passed yet
        raise InputError("there is no value before the window's end")
    with tempfile.TemporaryDirectory() as folder:
        copies = _copied(directory, pieces(directory, measured.output), Path(folder))
        for _ in range(_CUTS):
            try:
                return next(histories(Path(folder), [wanted], is_quiet=True))
            except InputError as error:
                if not (line := re.match(rf"{re.escape(str(copies[-1]))}, line (\d+)", str(error))):
                    raise
                lines = copies[-1].read_bytes().splitlines(keepends=True)
                copies[-1].write_bytes(b"".join(lines[: int(line[1]) - 1]))
    raise InputError("it cannot be read yet")


def _copied(directory: Path, names: Sequence[str], folder: Path) -> list[Path]:
    for name in names:
        source = (directory / name).resolve()
        is_own_file = source.is_relative_to(directory.resolve()) and source.is_file()
        if not is_own_file or source.stat().st_size > limits.TEXT:
            raise InputError(f"{name} is no plain file of the run, or too large to copy")
        content = source.read_bytes()
        is_text = b"\0" not in content and b"\n" in content and not content.lstrip().startswith((b"{", b"["))
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content[: content.rfind(b"\n") + 1] if is_text else content)
    return [folder / name for name in names]
