"""The fluid program: the steady flow around the fixed wing, and the flow's side of a coupled run."""

import zipfile
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from . import output
from .deck import Deck, DeckError
from .fluid import Flow, wing_grid
from .geometry import skin
from .world import World


def steady(deck: Deck) -> None:
    flow, first = _flow(deck, MPI.COMM_WORLD), MPI.COMM_WORLD.rank == 0
    residual = flow.relax(deck.steady_steps)
    primitives, lift = flow.gather(), _lift_and_drag(deck, flow.forces())[0]
    if first and primitives is not None:
        with Path(deck.steady).open("wb") as file:
            np.savez(file, primitives=primitives, settings=deck.flow_settings)
        coefficient = lift / (0.5 * deck.gamma * deck.pressure * deck.mach**2 * _PLANFORM)
        print(
            f"{primitives[0].size} cells, residual {residual:.3g}, lift {lift:.6g}, lift coefficient {coefficient:.4f}"
        )


_PLANFORM = 30 * (21.96 + 14.5) / 2


def coupled(deck: Deck) -> None:
    """The fluid keeps half a step ahead: it moves from t - dt/2 to t + dt/2 with the wing's velocity at t."""
    world = World("fluid")
    world.agree((deck.elements, deck.dt, deck.end_time))
    flow, first = _flow(deck, world.own), world.own.rank == 0
    flow.load(_steady_flow(deck))
    loads = []
    for step in range(deck.steps_in(deck.end_time)):
        if deck.vtk_interval and step % deck.steps_in(deck.vtk_interval) == 0:
            _draw(deck, flow, step)
        flow.advance(deck.dt if step else deck.dt / 2, world.receive(flow.nodes.shape))
        world.send(forces := flow.forces())
        loads.append([(step + 0.5) * deck.dt, *_lift_and_drag(deck, forces)])
    if first:
        output.table(Path(deck.results, "forces"), "time lift drag", np.array(loads))


def _flow(deck: Deck, comm: MPI.Intracomm) -> Flow:
    surface = skin(deck.elements, deck.elements)
    grid, shared = wing_grid(deck.spacing), comm if comm.size > 1 else None
    return Flow(grid, deck.free_stream, surface.triangles, surface.nodes, gamma=deck.gamma, comm=shared)


def _steady_flow(deck: Deck) -> NDArray[np.float64]:
    cure = "compute it with `ukiyo-wing steady DECK`"
    try:
        with np.load(deck.steady) as saved:
            settings, primitives = saved["settings"].tolist(), saved["primitives"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise DeckError(f"cannot read the steady flow {deck.steady}; {cure}") from None
    if settings != deck.flow_settings:
        raise DeckError(f"{deck.steady} is the flow of another grid or free stream; {cure}")
    return np.asarray(primitives)


def _lift_and_drag(deck: Deck, forces: NDArray[np.float64]) -> tuple[float, float]:
    (x, _, z), angle = forces.sum(axis=0), np.radians(deck.angle)
    return z * np.cos(angle) - x * np.sin(angle), x * np.cos(angle) + z * np.sin(angle)


def _draw(deck: Deck, flow: Flow, step: int) -> None:
    if (primitives := flow.gather()) is not None:
        grid, (density, *velocity, pressure) = wing_grid(deck.spacing), primitives
        mach = np.linalg.norm(velocity, axis=0) / np.sqrt(deck.gamma * pressure / density)
        cells = {"density": density, "pressure": pressure, "mach": mach}
        output.vtk_grid(Path(deck.results, f"flow.{step:06}.vtk"), (grid.x, grid.y, grid.z), cells)
