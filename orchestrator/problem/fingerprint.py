"""What makes two campaigns the same problem, item by item, so that a change can be named.

Keys at their defaults are left out, so that a later ukiyo with more keys gives the same fingerprint.
"""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..config.cases import UNNAMED
from ..observations.measured import Measured, Observed
from .case import PREPARE, Case
from .setup import Setup

Items = dict[str, str]

_SAMPLE = 1 << 24  # of a linked file, only the size and this much of each end are read
DIGEST = "sha256:"
_SHORT = 12  # hexadecimal digits of a digest that names something
# How the items begin that say what a run is given besides its decks, and those that say how its decks are made.
_SOLVER = ("model.command", "model.programs", "model.directories", "the copied ", "the linked ")
_TEMPLATES = ("model.delimiters", "the table ", "the template of ", "the file ", "the constant ")
_SHARED_BY_DECKS = ("the order of the parameters", "fields.", "the list of points of ")


def fingerprint(setup: Setup) -> Items:
    """Predictions, and the cases that only they need, are no part of it."""
    config = setup.config
    settings = {
        "the order of the parameters": list(setup.every_parameter),
        "the order of the observations": [measured.name for measured in setup.measurements],
        "inversion": config.inversion.model_dump(exclude={"max_iterations", "tolerance"}, exclude_defaults=True),
        "fields": {name: f.model_dump(exclude={"points"}, exclude_defaults=True) for name, f in config.fields.items()},
    } | config.model_dump(include={"parameters"}, exclude_defaults=True)
    items = dict(_flatten("", settings))
    for field in setup.fields:
        items[f"the list of points of {field.name}"] = _digest(*map(_bytes, field.points.T))
    for case in setup.fitted:
        items |= {key + suffix(case.name): value for key, value in case_items(setup, case).items()}
        if case.name != UNNAMED:
            items |= {f"observations.{observed.name}.case": json.dumps(case.name) for observed in case.observed}
    if setup.preparation:
        items |= {_in_prepare(key): value for key, value in case_items(setup, setup.preparation).items()}
    for measured in setup.measurements:
        items |= {f"observations.{measured.name}.output.{key}": value for key, value in reading(measured).items()}
        items[f"the data of {measured.name}"] = _digest(_bytes(measured.time), _bytes(measured.values))
        items[f"the noise of {measured.name}"] = _noise_digest(measured)
    return items


def case_items(setup: Setup, case: Case) -> Items:
    model, files, decks = case.config.model, setup.files, case.decks
    settings = model.model_dump(exclude={"templates", "tables", "copied", "link"}, exclude_defaults=True)
    items = dict(_flatten("prepare" if case.name == PREPARE else "model", settings))
    items |= {f"the constant {key}": json.dumps(value, default=str) for key, value in case.config.constants.items()}
    for name, rows in decks.tables.items():
        items[f"the table {name}"] = _digest(json.dumps([[(key, row[key]) for key in row] for row in rows]).encode())

    decks.render(setup.start)
    for deck, source in model.templates.items():
        items[f"the template of {deck}"] = _digest(decks.sources[source])
    for source in decks.sources.keys() - model.templates.values():
        items[f"the file {source}"] = _digest(decks.sources[source])
    for name, source in model.copied.items():
        items[f"the copied {name}"] = _digest(*_contents(files.path(source), whole=True))
    for name, source in model.link.items():
        items[f"the linked {name}"] = _digest(*_contents(files.path(source), whole=False))
    return items


def stored_case_items(stored: Items, case: str) -> Items:
    """What `case_items` gave when this fingerprint was made; nothing if the case was no part of it."""
    if case == PREPARE:
        return {key: value for key, value in stored.items() if key.startswith("prepare.") or key.endswith(PREPARE)}
    own = {key: value for key, value in stored.items() if key.startswith((*_SOLVER, *_TEMPLATES))}
    if case == UNNAMED:
        return {key: value for key, value in own.items() if not key.endswith((PREPARE, '"]'))}
    return {key.removesuffix(suffix(case)): value for key, value in own.items() if key.endswith(suffix(case))}


def solver_of(items: Items, preparation: int) -> str:
    """From a case's items, a name for all that its runs are given besides their decks."""
    return short([{key: value for key, value in items.items() if key.startswith(_SOLVER)}, preparation])


def recipe_of(stored: Items, case: str) -> Items:
    """All that turns parameter values into this case's runs."""
    shared = {key: value for key, value in stored.items() if key.startswith(_SHARED_BY_DECKS)}
    return shared | stored_case_items(stored, case)


def preparation_name(setup: Setup, preparation: Case) -> str:
    """It changes with anything that the preparation is made from."""
    items = case_items(setup, preparation)
    decks = b"".join(hashlib.sha256(deck).digest() for deck in preparation.decks.render(setup.start).values())
    return _digest(json.dumps(items, sort_keys=True).encode(), decks).removeprefix(DIGEST)[:_SHORT]


def reading(observed: Observed) -> Items:
    """How an observation is read from a run."""
    items = dict(_flatten("", observed.output.model_dump(exclude_defaults=True)))
    if observed.code:
        items["reader_code"] = json.dumps(DIGEST + hashlib.sha256(observed.code.encode()).hexdigest())
    return items


def stored_reading(stored: Items, observation: str) -> Items:
    prefix = f"observations.{observation}.output."
    return {key.removeprefix(prefix): value for key, value in stored.items() if key.startswith(prefix)}


def short(content: object) -> str:
    """A name for anything that JSON can hold, or that has arrays in it."""
    text = json.dumps(content, sort_keys=True, default=lambda array: _digest(_bytes(array)))
    return _digest(text.encode()).removeprefix(DIGEST)[:_SHORT]


def suffix(case: str) -> str:
    """Of the keys of a case's items."""
    return "" if case == UNNAMED else f" in [cases.{json.dumps(case, ensure_ascii=False)}]"


def _noise_digest(measured: Measured) -> str:
    # Rounded, because a relative noise level is computed, and machines may differ in the last bit.
    stds = measured.noise.astype("<f4").tobytes()
    if not measured.is_noise_unknown:
        return _digest(stds)
    return _digest(stds, b"guessed" if measured.is_noise_guessed else b"unknown")


def _in_prepare(key: str) -> str:
    return f"{key} in {PREPARE}" if key.startswith("the ") else key


def _flatten(prefix: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flatten(f"{prefix}.{key}" if prefix else key, inner)
    else:
        yield prefix, json.dumps(value)


def _bytes(array: Array | None) -> bytes:
    return b"" if array is None else array.astype("<f8").tobytes()


def _digest(*parts: bytes) -> str:
    return DIGEST + hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()


def _contents(path: Path, whole: bool) -> Iterator[bytes]:
    """A linked folder counts by its name alone: solvers may write caches there."""
    if not path.is_dir():
        with path.open("rb") as file:
            if whole or (size := path.stat().st_size) <= 2 * _SAMPLE:
                yield hashlib.file_digest(file, "sha256").digest()
            else:
                yield from (str(size).encode(), file.read(_SAMPLE))
                file.seek(-_SAMPLE, 2)
                yield file.read()
    elif whole:
        for entry in sorted(path.iterdir()):
            yield entry.name.encode(errors="surrogateescape")
            yield from _contents(entry, whole)
