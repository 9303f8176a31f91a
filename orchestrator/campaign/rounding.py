"""A deck that keeps too few digits gives different members the same input, and the method then sees no slope."""

import numpy as np

from ..arrays import Array
from .setup import Setup


def rounding_warnings(setup: Setup, points: Array) -> tuple[str, ...]:
    """For the (J, N) points of one iteration."""
    first: dict[bytes, Array] = {}
    gaps = np.array([np.abs(p - first.setdefault(setup.decks.digest(setup.values(p)), p)) for p in points])
    if not (count := int(gaps.any(axis=1).sum())):
        return ()
    hidden = gaps > 1e-6 * np.ptp(points, axis=0)
    names = [name for name, lost in zip(setup.parameters, hidden.any(axis=0), strict=True) if lost]
    if not names:
        return ()
    return (
        f"rounding gave {count} of {len(points)} members the same decks as another, although they differ in "
        f"{', '.join(names[:8])}{', ...' * (len(names) > 8)}. Write more digits, with the filter fit if room is short",
    )
