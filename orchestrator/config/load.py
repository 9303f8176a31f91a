"""Read a campaign file, and put every mistake in it into the user's terms."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .. import limits
from ..errors import InputError, suggest
from ..text import decode, encoding_of
from .cases import merged_cases, with_model_tables
from .schema import Config
from .values import Mistake

_BEFORE_A_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^#])*+""")
_KINDS = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "a table",
    "string_type": "text in quotes",
}
# How to write the keys whose shape is most often mistaken.
_SHAPES = {
    r"parameters(\.[^.]+)?": "[parameters.NAME], with mean = ... and std = ... below it",
    r"(.*model|prepare)\.templates(\..+)?": 'templates = { "deck.in" = "deck.in.j2" }, with both names in quotes',
    r"fields(\.[^.]+)?": "[fields.NAME], with modes = ... and points = ... below it",
    r"observations": "[[observations]], in double brackets",
    r"observations\[\d+]\.(output|data)": '{ file = "...", time = "t", value = "u" }',
    r"observations\[\d+]\.noise": 'noise = { std = ... }, or noise = "estimate"',
}


def load(path: Path) -> Config:
    text = _read(path)
    try:
        document = with_model_tables(_parse(path, text))
        return Config.model_validate(merged_cases(document))
    except InputError as error:
        lines = [str(error)]
    except Mistake as mistake:
        lines = [f"{path}: {mistake.place} {mistake}"]
    except ValidationError as error:
        lines = [f"{path}: {line}" for line in _explain(error, document)]
    raise InputError("\n".join([*_invisible(path, text), *lines]))


def invisible_characters(path: Path) -> list[str]:
    """They come with text that is pasted from a page or a document, and make a name or a command another one."""
    return list(_invisible(path, _read(path)))


def _invisible(path: Path, text: str) -> Iterator[str]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.isascii() or not (code := _BEFORE_A_COMMENT.match(line)):
            continue
        for column, letter in enumerate(code[0], 1):
            if unicodedata.category(letter) in ("Cf", "Zs", "Zl", "Zp") and letter != " ":
                name = f"U+{ord(letter):04X} {unicodedata.name(letter, '')}".strip()
                place = f"{path}, line {number}, column {column}"
                yield f"{place}: has the invisible character {name}; delete it, or type a space"
                break


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limits.CAMPAIGN_FILE + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the campaign file ({error.strerror}); check the path, "
            "or start one with `ukiyo new blank DIR`"
        ) from None
    if len(content) > limits.CAMPAIGN_FILE:
        raise InputError(
            f"{path}: is larger than the limit of {limits.CAMPAIGN_FILE / 1e6:.0f} MB for a campaign file; "
            "keep long lists of data or points in files of their own"
        )
    text = decode(content)
    if encoding_of(content) == "cp1252":  # a guess, which is good enough for comments alone
        for number, line in enumerate(text.split("\n"), 1):
            if not line.partition("#")[0].isascii():
                raise InputError(f"{path}, line {number}: the text is in an unknown encoding; save the file as UTF-8")
    return text


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        quoted = "\n    " + text.split("\n")[int(line[1]) - 1].strip()[:200] if line else ""
        raise InputError(
            f'{path}: not valid TOML: {error}. Write key = value, text in "straight quotes" '
            f"and numbers as 0.5 or 2e-3{quoted}"
        ) from None


def _explain(failure: ValidationError, document: dict[str, Any]) -> list[str]:
    """One line for each place. A key that takes several types fails once for each, so those are merged."""
    by_place: dict[str, list[ErrorDetails]] = {}
    for error in failure.errors():
        by_place.setdefault(_place(error, document), []).append(error)
    lines = []
    for place, errors in by_place.items():
        if specific := [error for error in errors if error["type"] not in _KINDS]:
            lines.append(f"{place} {_complaint(specific[0])}")
        elif not any(other.startswith(f"{place}[") for other in by_place):
            kinds = " or ".join(dict.fromkeys(_KINDS[error["type"]] for error in errors))
            cure = "".join(f"; write {shape}" for key, shape in _SHAPES.items() if re.fullmatch(key, place))
            lines.append(f"{place} must be {kinds}, got {errors[0]['input']!r:.80}{cure}")
    return lines


def _place(error: ErrorDetails, document: dict[str, Any]) -> str:
    """Such as `observations[1].noise.std`. What a case has from the shared tables is placed in those."""
    location = error["loc"]
    steps = _steps(location, document)
    if location[:1] == ("cases",) and len(location) > 2:
        shared = _steps(location[2:], document)
        if len(steps) < 2 or len(shared) > len(steps) - 2:
            steps = shared
    if error["type"] == "missing":
        steps.append(f".{location[-1]}")
    if isinstance(mistake := error.get("ctx", {}).get("error"), Mistake):
        steps.append(mistake.place)
    return "".join(steps).removeprefix(".") or "the file"


def _steps(location: Sequence[int | str], document: Any) -> list[str]:
    """Pydantic's labels for the members of a union are no keys, and drop out."""
    steps = []
    for step in location:
        if isinstance(document, dict) and step in document:
            steps.append(f".{step}")
        elif isinstance(document, list) and isinstance(step, int):
            steps.append(f"[{step + 1}]")
        else:
            continue
        document = document[step]
    return steps


def _complaint(error: ErrorDetails) -> str:
    context, value = error.get("ctx", {}), error["input"]
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "is missing; add it"
        case "too_short":
            return "is empty; give it at least one entry"
        case "greater_than":
            return f"must be positive, got {value!r}"
        case "greater_than_equal":
            return f"must be at least {context['ge']}, got {value!r}"
        case "less_than_equal":
            return f"must be at most {context['le']:,}, which is the limit; got {value!r}"
        case "literal_error":
            return f"cannot be {value!r}; " + suggest(str(value), re.findall(r"'(.*?)'", context["expected"]))
    return f"is wrong: {error['msg'].lower()}, got {value!r}"
