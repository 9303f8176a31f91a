"""How one question differs from another, from their fingerprints."""

import json
import re
from collections.abc import Iterator, Mapping

from .fingerprint import DIGEST, suffix

_Told = tuple[str, list[str]]  # a sentence, and the keys of the items that it covers


def differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """In words. What has come, gone, been fixed or been freed is named once, and not with each of its items."""
    changes, told = [], set[str]()
    for tell in (_moved_observations, _other_data, _moved_parameters, _switched_parameters, _moved_cases):
        for sentence, keys in tell(old, new):
            changes.append(sentence)
            told.update(keys)
    for key in sorted(key for key in (old.keys() | new.keys()) - told if old.get(key) != new.get(key)):
        before, after = old.get(key, "not set"), new.get(key, "not set")
        changes.append(f"{key} has changed" if DIGEST in before + after else f"{key} was {before}, and is {after}")
    return changes


def _moved_observations(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[_Told]:
    before, after = (json.loads(items.get("the order of the observations", "[]")) for items in (old, new))
    for name in (name for name in (*before, *after) if (name in before) != (name in after)):
        own = [key for key in (*old, *new) if key.startswith(f"observations.{name}.")]
        keys = [*own, f"the data of {name}", f"the noise of {name}", "the order of the observations"]
        yield f"the observation {name} is {'new' if name in after else 'no longer fitted'}", keys


def _other_data(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[_Told]:
    """The noise has a std for each datum, so its digest changes with their number, whatever the user has stated."""
    for name in json.loads(new.get("the order of the observations", "[]")):
        keys = [f"the data of {name}", f"the noise of {name}"]
        if all(key in old and old[key] != new[key] for key in keys):
            yield f"the data of {name} has changed, and the noise of {name} may have too", keys


def _moved_parameters(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[_Told]:
    before, after = (json.loads(items.get("the order of the parameters", "[]")) for items in (old, new))
    for name in (name for name in (*before, *after) if (name in before) != (name in after)):
        own = [key for key in (*old, *new) if key.startswith(f"parameters.{name}.")]
        yield f"the parameter {name} is {'new' if name in after else 'gone'}", [*own, "the order of the parameters"]


def _switched_parameters(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[_Told]:
    before, after = (json.loads(items.get("the order of the parameters", "[]")) for items in (old, new))
    for name in filter(set(before).__contains__, after):
        keys = [f"parameters.{name}.{key}" for key in ("value", "mean", "std", "factor", "lower", "upper")]
        then, now = old.get(keys[0]), new.get(keys[0])
        if now and not then:
            yield f"parameters.{name} is now fixed at {now}", keys
        elif then and not now:
            yield f"parameters.{name} was fixed at {then}, and is now free", keys


def _moved_cases(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[_Told]:
    before, after = (_cases_in(items) for items in (old, new))
    for name in sorted(before ^ after):
        keys = [key for key in (*old, *new) if key.endswith(suffix(name))]
        yield f"the case {name} is {'new' if name in after else 'no longer fitted'}", keys


def _cases_in(items: Mapping[str, str]) -> set[str]:
    return {json.loads(value) for key, value in items.items() if re.fullmatch(r"observations\..*\.case", key)}
