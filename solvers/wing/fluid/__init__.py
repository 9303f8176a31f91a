"""The Euler equations around a moving skin, on a Cartesian grid that does not fit it."""

from .flow import Flow, FlowError
from .grid import Grid, wing_grid

__all__ = ["Flow", "FlowError", "Grid", "wing_grid"]
