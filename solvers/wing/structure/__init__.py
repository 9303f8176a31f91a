"""The wing as a geometrically nonlinear orthotropic shell."""

from .material import Material, StructureError
from .shell import Shell

__all__ = ["Material", "Shell", "StructureError"]
