"""The wing's 3-D fluid step: against OpenFOAM's rhoCentralFoam on one core, and on two ranks against one.

Both solve the Euler equations in the same box with the same number of cells, and a cell update is one cell taken
through one whole time step, however many stages that has. OpenFOAM's box is evenly spaced and holds no wing, which
spares it work; ours holds the wing at rest, so the cost of moving it is left out. Start-up and output count on neither
side. Needs Debian's `openfoam` package, or a sourced OpenFOAM.
"""

import math
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
from measure import finish, report, seconds

from ukiyo.solvers.wing.fluid import Flow, Grid, wing_grid
from ukiyo.solvers.wing.geometry import skin

MACH, DENSITY, PRESSURE, GAMMA = 0.97, 0.6112e-7, 6.0, 1.4
SOUND = (GAMMA * PRESSURE / DENSITY) ** 0.5
SPEED = MACH * SOUND
STEPS, REPEATS = 10, 3  # the best of REPEATS timings, each of STEPS time steps
OUR_REPEATS = 30  # so that our far shorter timings span about as many seconds as OpenFOAM's
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def small_step(grid: Grid) -> float:
    """Far enough below the stability limit that `advance` takes it in one piece."""
    return float(0.05 * grid.finest.min() / (SPEED + SOUND))


def time_our_step(grid: Grid) -> None:
    """The work of each rank. The first prints the seconds for a time step."""
    from mpi4py import MPI

    world, wing = MPI.COMM_WORLD, skin()
    flow = Flow(grid, (DENSITY, SPEED, 0.0, 0.0, PRESSURE), wing.triangles, wing.nodes, comm=world)
    dt, still = small_step(grid), np.zeros_like(wing.nodes)

    def steps() -> None:
        for _ in range(STEPS):
            flow.advance(dt, still)
        world.Barrier()

    steps()  # compiles
    taken = seconds(steps, OUR_REPEATS)
    assert flow.steps == STEPS * (OUR_REPEATS + 1), "a time step was sub-cycled"
    if world.rank == 0:
        print(taken / STEPS)


def our_step(ranks: int) -> float:
    mpiexec = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, __file__, "--rank"]
    return float(subprocess.check_output(command, env=os.environ | ONE_THREAD, text=True))


def foam_case(grid: Grid) -> dict[str, str]:
    """Kurganov's flux with van Leer's limiter, as in the solver's tutorials. A viscosity of 0 makes it inviscid."""
    x, y, z = grid.x, grid.y, grid.z
    corners = " ".join(f"({x[i]} {y[j]} {z[k]})" for k in (0, -1) for i, j in ((0, 0), (-1, 0), (-1, -1), (0, -1)))
    counts, dt = " ".join(map(str, grid.shape)), small_step(grid)
    gas_constant = 8314.46 / 28.96

    def field(dimensions: str, value: object) -> str:
        boundary = "boundaryField { far { type zeroGradient; } }"
        return f"dimensions [{dimensions}]; internalField uniform {value}; {boundary}"

    return {
        "system/blockMeshDict": f"""vertices ({corners});
            blocks (hex (0 1 2 3 4 5 6 7) ({counts}) simpleGrading (1 1 1));
            defaultPatch {{ name far; type patch; }} boundary ();""",
        "system/controlDict": f"""startFrom startTime; startTime 0; stopAt endTime; deltaT {dt};
            endTime {dt * (STEPS * REPEATS + 2)}; writeControl timeStep; writeInterval 1000000; writeFormat binary;""",
        "system/fvSchemes": """fluxScheme Kurganov; ddtSchemes { default Euler; } gradSchemes { default Gauss linear; }
            divSchemes { default none; div(tauMC) Gauss linear; } laplacianSchemes { default Gauss linear corrected; }
            snGradSchemes { default corrected; }
            interpolationSchemes {
                default linear; reconstruct(rho) vanLeer; reconstruct(U) vanLeerV; reconstruct(T) vanLeer;
            }""",
        "system/fvSolution": 'solvers { "(rho|rhoU|rhoE)" { solver diagonal; } }',
        "constant/turbulenceProperties": "simulationType laminar;",
        "constant/thermophysicalProperties": f"""thermoType {{
                type hePsiThermo; mixture pureMixture; transport const; thermo hConst; equationOfState perfectGas;
                specie specie; energy sensibleInternalEnergy;
            }}
            mixture {{
                specie {{ molWeight 28.96; }} transport {{ mu 0; Pr 1; }}
                thermodynamics {{ Cp {gas_constant * GAMMA / (GAMMA - 1)}; Hf 0; }}
            }}""",
        "0/p": field("1 -1 -2 0 0 0 0", PRESSURE),
        "0/T": field("0 0 0 1 0 0 0", PRESSURE / DENSITY / gas_constant),
        "0/U": field("0 1 -1 0 0 0 0", f"({SPEED} 0 0)"),
    }


def foam_step(grid: Grid) -> float:
    """Seconds for a time step, by the processor time that the solver itself prints after each."""
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam"} | os.environ | ONE_THREAD
    with tempfile.TemporaryDirectory() as case:
        for name, text in foam_case(grid).items():
            path = Path(case, name)
            kind = {"p": "volScalarField", "T": "volScalarField", "U": "volVectorField"}.get(path.name, "dictionary")
            path.parent.mkdir(exist_ok=True)
            path.write_text(f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}\n{text}\n")
        subprocess.check_output(["blockMesh", "-case", case], env=environment)
        log = subprocess.check_output(["rhoCentralFoam", "-case", case], env=environment, text=True)
    ends = [float(time) for time in re.findall(r"ExecutionTime = (\S+) s", log)]
    return float(np.diff(ends[::STEPS]).min() / STEPS)


def main(grid: Grid) -> None:
    if not shutil.which("rhoCentralFoam"):
        sys.exit("rhoCentralFoam is not on PATH; install OpenFOAM")
    cells = math.prod(grid.shape)
    foam, one, two = foam_step(grid), our_step(1), our_step(2)
    for name, step in (("rhoCentralFoam", foam), ("ukiyo, one rank", one), ("ukiyo, two ranks", two)):
        print(f"{name}: {cells / step / 1e6:.3g} million cell updates a second, on {cells} cells")
    report("cell updates a second, over rhoCentralFoam's", foam / one, at_least=5)
    report("speed on two ranks, over that on one", one / two, at_least=1.6)
    finish()


if __name__ == "__main__":
    (time_our_step if "--rank" in sys.argv else main)(wing_grid(0.75))
