"""A gas in a tube pushes a piston on a spring and a damper: `simulate(Deck(cs=0.5, ks=2.0)).u`."""

from .deck import Deck, DeckError, read_deck
from .simulation import History, SimulationError, simulate

__all__ = ["Deck", "DeckError", "History", "SimulationError", "read_deck", "simulate"]
