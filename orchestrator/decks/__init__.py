"""From parameter values to a run directory that is ready for the solver."""
