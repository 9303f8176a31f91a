"""An iteration's members are known by their parameter values: a point that is proposed again is not run again."""

import numpy as np

from ..arrays import Array
from . import durable
from .directory import Store


class Members:
    def __init__(self, store: Store, iteration: int) -> None:
        self._file = store.folder(iteration) / "members.json"
        self.points: list[list[float]] = (durable.read_json(self._file) or {}).get("parameters", [])
        self._saved = len(self.points)

    def enrol(self, points: Array) -> list[int]:
        """The member for each point, new where there is none yet."""
        known = np.array(self.points).reshape(-1, points.shape[1])
        exact = {row.tobytes(): member for member, row in enumerate(known)}
        # Another machine's linear algebra may round differently, and must still recognise the same point.
        slack = 1e-7 * np.ptp(np.vstack([known, points]), axis=0) + 1e-13 * np.abs(points).max(axis=0)
        members = []
        for point in points:
            member = exact.get(point.tobytes())
            if member is None and len(near := np.flatnonzero((np.abs(known - point) <= slack).all(axis=1))):
                member = int(near[0])
            if member is None:
                member = exact[point.tobytes()] = len(self.points)
                self.points.append(point.tolist())
            members.append(member)
        return members

    def save(self) -> None:
        if len(self.points) > self._saved:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            durable.write_json(self._file, {"parameters": self.points})
            self._saved = len(self.points)
