"""The structure program: the wing's natural frequencies, and its side of a coupled run."""

from pathlib import Path

import numpy as np

from . import output
from .deck import Deck
from .geometry import point, skin
from .structure import Material, Shell

# Sensors 1 to 12: leading edge, mid chord and trailing edge, from the root outward.
SENSORS = np.array([point(fraction, y) for y in (7.5, 15.0, 22.5, 30.0) for fraction in (0.0, 0.5, 1.0)])


def shell_of(deck: Deck) -> Shell:
    material = Material(E1=deck.E1, E2=deck.E2, G=deck.G, nu=deck.nu, density=deck.wing_density)
    return Shell(material, deck.damage, deck.elements, deck.elements)


def coupled(deck: Deck) -> None:
    """Each skin node moves with its owner in the shell and hands it its force, so both sides do the same work."""
    from .world import World

    world = World("structure")
    world.agree((deck.elements, deck.dt, deck.end_time))
    shell, surface = shell_of(deck), skin(deck.elements, deck.elements)
    times, readings = [0.0], [shell.sample(SENSORS)]
    for step in range(deck.steps_in(deck.end_time)):
        if deck.vtk_interval and step % deck.steps_in(deck.vtk_interval) == 0:
            moved = shell.displacement[surface.owner]
            output.vtk_surface(
                Path(deck.results, f"wing.{step:06}.vtk"), surface.nodes + moved, surface.triangles, moved
            )
        world.send(shell.velocity[surface.owner])
        forces = np.zeros_like(shell.nodes)
        np.add.at(forces, surface.owner, world.receive(surface.nodes.shape))
        shell.step(deck.dt, forces)
        if (step + 1) % deck.steps_in(deck.output_interval) == 0:
            times.append((step + 1) * deck.dt)
            readings.append(shell.sample(SENSORS))
    for number, history in enumerate(np.swapaxes(readings, 0, 1), 1):
        output.table(Path(deck.results, f"disp.{number}"), f"node {number}", np.column_stack([times, history]))
