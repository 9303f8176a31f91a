"""`ukiyo-piston DECK`: read a deck, run it, write the table."""

import argparse
import atexit
import contextlib
import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from .deck import DeckError, read_deck
from .simulation import History, SimulationError, simulate


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 the run failed, 2 bad deck, 130 interrupted."""
    parser = argparse.ArgumentParser(
        prog="ukiyo-piston",
        description="Simulate a gas that pushes a piston, and write the table `t u v p`.",
    )
    parser.add_argument("deck", type=Path, metavar="DECK", help="`key = value` lines; every key is optional")
    path = parser.parse_args(arguments).deck
    if arguments is None:
        _trim_start_up()
    try:
        deck = read_deck(path)
        if Path(deck.output).resolve() == path.resolve():
            raise DeckError("output names the deck itself; choose another file")
        write_table(simulate(deck), Path(deck.output))
    except (DeckError, SimulationError) as error:
        print(f"{path}: {error}", file=sys.stderr)
        return 2 if isinstance(error, DeckError) else 1
    except KeyboardInterrupt:
        return 130
    return 0


def _trim_start_up() -> None:
    """Loading numba takes far longer than the run. Skip what a short process of our own does not need."""
    gc.disable()
    atexit.register(gc.freeze)  # spares the collection at exit
    # Numba imports scipy's BLAS only to see whether it is there. None makes that import fail at once.
    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]


def write_table(history: History, path: Path) -> None:
    """Write every digit, and the whole table or nothing."""
    rows = zip(history.t, history.u, history.v, history.p, strict=True)
    text = "t u v p\n" + "".join(" ".join(repr(float(value)) for value in row) + "\n" for row in rows)
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):
            path.write_text(text)  # such as /dev/stdout, which a rename would replace
        else:
            partial.write_text(text)
            partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise SimulationError(f"cannot write {path}: {error.strerror}; fix that, or change output") from None
