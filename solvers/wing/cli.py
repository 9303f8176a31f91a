"""`ukiyo-wing`: the steady flow, the two programs of a coupled run, and the natural frequencies."""

import argparse
import json
import os
import sys
import time
import traceback
from pathlib import Path

from .deck import Deck, DeckError, read_deck

_PROGRAMS = {
    "steady": "compute the steady flow around the fixed wing, on any number of ranks",
    "fluid": "the fluid's side of a coupled run, on any number of ranks",
    "structure": "the structure's side of a coupled run, on one rank",
    "modes": "print the first natural frequencies, in Hz",
}


def main() -> int:
    """Exit status: 0 done, 1 the run failed, 2 bad deck."""
    parser = argparse.ArgumentParser(prog="ukiyo-wing", description="The AGARD 445.6 wing in transonic flow.")
    programs = parser.add_subparsers(dest="program", required=True)
    for name, text in _PROGRAMS.items():
        program = programs.add_parser(name, help=text, description=text)
        program.add_argument("deck", type=Path, metavar="DECK", nargs="?" if name == "modes" else None)
    program.add_argument("--json", action="store_true", help='print {"frequencies": [...]}')
    arguments = parser.parse_args()
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the matrices are small, and the ranks have the cores
    try:
        deck = read_deck(arguments.deck)
        if arguments.program == "modes":
            _modes(deck if arguments.deck else deck.model_copy(update={"elements": 20}), arguments.json)
        else:
            _run(arguments.program, deck)
    except Exception as error:
        expected = isinstance(error, DeckError | OSError) or type(error).__name__ in ("FlowError", "StructureError")
        print(f"{arguments.deck}: {error}" if expected else traceback.format_exc(), file=sys.stderr, flush=True)
        return _end_all_ranks(2 if isinstance(error, DeckError) else 1, arguments.program)
    return 0


def _run(program: str, deck: Deck) -> None:
    try:
        import mpi4py.MPI  # noqa: F401
    except (ImportError, RuntimeError):
        raise DeckError("no MPI library was found; load your site's MPI, or install ukiyo's `mpich` extra") from None
    if program == "structure":
        from . import run_structure

        run_structure.coupled(deck)
    else:
        from . import run_fluid

        (run_fluid.steady if program == "steady" else run_fluid.coupled)(deck)


def _modes(deck: Deck, as_json: bool) -> None:
    from .run_structure import shell_of

    frequencies = [float(value) for value in shell_of(deck).frequencies(6)]
    lines = (f"mode {number}: {value:.2f} Hz" for number, value in enumerate(frequencies, 1))
    print(json.dumps({"frequencies": frequencies}) if as_json else "\n".join(lines))


def _end_all_ranks(status: int, program: str) -> int:
    """The other ranks would wait for this one for ever."""
    if program == "modes":
        return status
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return status
    if MPI.COMM_WORLD.size > 1:
        time.sleep(0.2)  # lets the launcher pass the message on
        MPI.COMM_WORLD.Abort(status)
    return status
