"""What ukiyo raises. Each message is written for the user: where, what, and what to do."""

from collections.abc import Iterable
from difflib import get_close_matches


class UkiyoError(Exception):
    """The base of ukiyo's own errors. The command line prints them without a traceback."""

    exit_status = 2


class InputError(UkiyoError, ValueError):
    """A file or an argument is wrong."""


class Paused(UkiyoError):
    """The calibration cannot go on for now. Nothing is lost, and a campaign can be resumed."""

    exit_status = 3


class UkiyoWarning(UserWarning):
    """The calibration goes on, but its answer may not be what it seems."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The cure for an unknown word: the nearest known one, or else the list of them."""
    known = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word.lower(), known, n=1):
        return f"did you mean {known[nearest[0]]!r}?"
    listed = ", ".join(list(known.values())[:20]) + (", ..." if len(known) > 20 else "")
    return f"choose from {listed}" if known else "there are none to choose from"
