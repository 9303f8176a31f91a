"""The MPI world of a coupled run: any number of fluid ranks, and one structure rank."""

import time

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from .deck import DeckError


class World:
    """Both programs make one, at the same point. The first fluid rank speaks for the fluid."""

    def __init__(self, role: str) -> None:
        roles = MPI.COMM_WORLD.allgather(role)
        if roles.count("structure") != 1 or "fluid" not in roles:
            raise DeckError(
                f"a coupled run needs fluid ranks and one structure rank, but this world has {', '.join(roles)}; "
                "start it as `mpiexec -n 2 ukiyo-wing fluid DECK : -n 1 ukiyo-wing structure DECK`"
            )
        self.own = MPI.Intracomm(MPI.COMM_WORLD.Split(role == "fluid"))
        self._turn = 0.0  # seconds that the other program last took
        if role == "fluid":
            self._listeners, self._speaker = [roles.index("structure")], roles.index("structure")
        else:
            self._listeners = [rank for rank, other in enumerate(roles) if other == "fluid"]
            self._speaker = self._listeners[0]

    def agree(self, settings: object) -> None:
        if any(other != settings for other in MPI.COMM_WORLD.allgather(settings)):
            raise DeckError("the programs disagree on elements, dt or end_time; give both the same deck")

    def send(self, values: NDArray[np.float64]) -> None:
        if self.own.rank == 0:
            for rank in self._listeners:
                MPI.COMM_WORLD.Send(np.ascontiguousarray(values), rank)

    def receive(self, shape: tuple[int, ...]) -> NDArray[np.float64]:
        """The programs take turns. A blocking receive would spin, and burn a core through the other's turn."""
        began = time.perf_counter()
        time.sleep(0.7 * self._turn)
        while not MPI.COMM_WORLD.Iprobe(self._speaker):
            time.sleep(max(5e-5, (time.perf_counter() - began) / 30))
        self._turn = min(time.perf_counter() - began, 2 * self._turn + 1e-4)
        MPI.COMM_WORLD.Recv(values := np.empty(shape), self._speaker)
        return values
