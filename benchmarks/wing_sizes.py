"""The undamaged wing on three grids: lift, tip motion, time and memory, and a picture of the shock.

Usage: python benchmarks/wing_sizes.py [SIZE ...] [--figure]. The picture is of the last size.
"""

import argparse
import resource
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measure import finish, report

from ukiyo.solvers.wing.deck import read_deck
from ukiyo.solvers.wing.fluid import wing_grid
from ukiyo.solvers.wing.geometry import point

SCRIPTS = sysconfig.get_path("scripts")
WING, MPIEXEC = f"{SCRIPTS}/ukiyo-wing", shutil.which("mpiexec", path=SCRIPTS) or "mpiexec"
MOST_CORE_SECONDS = {"coarse": 30, "paper": 15 * 60}


def core_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run(size: str, folder: Path) -> None:
    (folder / "wing.in").write_text(f'size = "{size}"\n')
    began = core_seconds()
    steady = subprocess.check_output([WING, "steady", "wing.in"], cwd=folder, text=True).strip()
    prepared = core_seconds()
    programs = ["-n", "1", WING, "fluid", "wing.in", ":", "-n", "1", WING, "structure", "wing.in"]
    subprocess.run([MPIEXEC, *programs], cwd=folder, check=True)
    cost, largest = core_seconds() - prepared, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    tip = np.loadtxt(folder / "results/disp.12")
    peak = tip[tip[:, 3].argmax()]
    print(f"{size}: {steady}; {prepared - began:.0f} core-seconds")
    print(
        f"  tip's trailing edge: peak {peak[3]:.3f} at t = {peak[0]:.3f}, end {tip[-1, 3]:.3f}; {cost:.0f} core-seconds"
    )
    if size in MOST_CORE_SECONDS:
        report(f"{size}: core-seconds of a run", cost, at_most=MOST_CORE_SECONDS[size])
        report(f"{size}: GB of two programs, each as large as the larger", 2 * largest, at_most=2)


def draw(folder: Path) -> Figure:
    deck = read_deck(folder / "wing.in")
    (x, y, z), (density, *velocity, pressure) = (
        wing_grid(deck.spacing).centres,
        np.load(folder / deck.steady)["primitives"],
    )
    mach = np.linalg.norm(velocity, axis=0) / np.sqrt(deck.gamma * pressure / density)
    coefficient = (pressure / deck.pressure - 1) / (0.5 * deck.gamma * deck.mach**2)
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    section, above = figure.subplots(1, 2)
    station = np.abs(y - 15).argmin()
    filled = section.contourf(x, z, mach[:, station].T, np.linspace(0.7, 1.5, 33), cmap="viridis", extend="both")
    section.contour(x, z, mach[:, station].T, [1.0], colors="w", linewidths=1)
    section.plot([point(edge, y[station])[0] for edge in (0, 1)], [0, 0], "k", lw=3)
    section.set(xlim=(0, 55), ylim=(-10, 28), aspect=1, xlabel="x (inch)", ylabel="z (inch)")
    section.set_title("Mach number at mid span; white is sonic")
    figure.colorbar(filled, ticks=np.linspace(0.7, 1.5, 5))
    layer = np.flatnonzero(z > 0.45)[0]
    filled = above.contourf(x, y, coefficient[:, :, layer].T, np.linspace(-0.7, 0.2, 37), cmap="cividis", extend="both")
    above.plot(*np.transpose([point(*corner) for corner in ((0, 0), (0, 30), (1, 30), (1, 0))]), "k")
    above.set(xlim=(-3, 52), ylim=(y[0], 36), aspect=1, xlabel="x (inch)", ylabel="y (inch)")
    above.set_title("Pressure coefficient just above the wing")
    figure.colorbar(filled, ticks=np.linspace(-0.6, 0.2, 5))
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=["coarse", "medium", "paper"])
    parser.add_argument("--figure", action="store_true", help="redraw docs/images/shock.png")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.sizes:
            run(name, Path(scratch))
        if arguments.figure:
            draw(Path(scratch)).savefig(Path(__file__).parents[1] / "docs/images/shock.png", dpi=90)
    finish()
