"""Taking a part of what is too long to look at whole."""

import math
from typing import Any, TypeVar

Sliceable = TypeVar("Sliceable", bound=Any)


def thinned(items: Sliceable, most: int) -> Sliceable:
    """At most so many, at equal steps from the first."""
    stride = max(1, math.ceil(len(items) / most))
    some: Sliceable = items[::stride]
    return some
