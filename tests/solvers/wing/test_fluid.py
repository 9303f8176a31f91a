"""The flow solver against exact solutions. Run as a script, this file is the MPI program of its last test."""

import os
import shutil
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
from scipy.optimize import brentq

from ukiyo.solvers.piston import Deck, simulate
from ukiyo.solvers.wing.fluid import Flow, FlowError, Grid, wing_grid
from ukiyo.solvers.wing.geometry import skin

GAMMA = 1.4
NO_SKIN = np.empty((0, 3), int), np.empty((0, 3))
TUBE = ("symmetry",) * 6
WIDE = [0.0, 100.0]
SPEED = 0.97 * np.sqrt(GAMMA * 6 / 0.6112e-7)
CRUISE = 0.6112e-7, SPEED * np.cos(np.radians(7.5)), 0.0, SPEED * np.sin(np.radians(7.5)), 6.0


def prism(outline, low, high):
    """The triangles and nodes around a convex outline, anticlockwise in (x, z), from y = low to high."""
    n = len(outline)
    sides = [t for a in range(n) for b in [(a + 1) % n] for t in ((a, a + n, b), (b, a + n, b + n))]
    caps = [t for a in range(1, n - 1) for t in ((0, a, a + 1), (n, n + a + 1, n + a))]
    return np.array(sides + caps), np.array([(x, y, z) for y in (low, high) for x, z in outline], float)


def plate(front, back):
    """A wall right across the tube."""
    return prism([(front, -1), (back, -1), (back, 101), (front, 101)], -1, 101)


def wing(spacing, comm=None):
    surface = skin()
    return Flow(wing_grid(spacing), CRUISE, surface.triangles, surface.nodes, comm=comm)


def bending(flow, tip_speed):
    return np.outer((flow.nodes[:, 1] / 30) ** 2, (0, -0.1 * tip_speed, tip_speed))


def sod(x, t):
    """The exact density, for a membrane at x = 0.5, from the tabulated star state."""
    p, u, a, s = 0.30313018, 0.92745262, np.sqrt(GAMMA), (x - 0.5) / t
    behind_shock = 0.125 * (60 * p + 1) / (10 * p + 6)
    fan = np.clip((5 - s / a) / 6, p ** (1 / 7), 1) ** 5
    return np.select([s < u, s < u * behind_shock / (behind_shock - 0.125)], [fan, behind_shock], 0.125)


def test_the_papers_spacing_gives_the_papers_number_of_cells():
    assert np.prod(wing_grid(0.75).shape) == pytest.approx(219_000, rel=0.05)


@pytest.mark.parametrize("spacing", [0.75, 1.1, 2.5, 6, 15])
def test_a_wing_grid_fills_the_box_and_stretches_gently_from_cubes(spacing):
    grid = wing_grid(spacing)
    assert [(faces[0], faces[-1]) for faces in (grid.x, grid.y, grid.z)] == [(-100, 150), (0, 150), (-100, 100)]
    for centres, widths, reach in zip(grid.centres, grid.widths, (46.4, 30, 8), strict=True):
        assert widths[(centres > 0) & (centres < reach)] == pytest.approx(spacing)
        assert abs(np.diff(np.log(widths))).max() < np.log(2)


@pytest.mark.parametrize("axis", range(3))
def test_sods_tube_is_solved_along_each_axis(axis):
    grid = Grid(*(np.linspace(0, 1, 201) if other == axis else WIDE for other in range(3)))
    x = grid.centres[axis]
    flow = Flow(grid, (1, 0, 0, 0, 1), *NO_SKIN, boundaries=TUBE)
    start = np.where(x < 0.5, np.c_[[1, 0, 0, 0, 1]], np.c_[[0.125, 0, 0, 0, 0.1]])
    flow.load(start.reshape(5, *grid.shape))
    flow.advance(0.2, NO_SKIN[1])
    print("error", error := abs(flow.gather()[0].ravel() - sod(x, 0.2)).mean())
    assert error < 4e-3


def test_a_closed_box_keeps_its_mass_and_energy():
    grid = wing_grid(15)
    flow = Flow(grid, (1, 0, 0, 0, 1), *NO_SKIN, boundaries=TUBE)
    flow.load(np.random.default_rng(0).uniform(0.5, 1, (5, *grid.shape)))

    def totals():
        rho, *velocity, p = flow.gather()
        energy = p / (GAMMA - 1) + rho * np.square(velocity).sum(axis=0) / 2
        return np.einsum("nijk,i,j,k->n", [rho, energy], *grid.widths)

    before = totals()
    flow.advance(100, NO_SKIN[1])
    assert totals() == pytest.approx(before, rel=1e-13)


def test_a_free_stream_is_kept_on_a_stretched_grid():
    flow = Flow(wing_grid(6), CRUISE, *NO_SKIN)
    flow.advance(5e-3, NO_SKIN[1])
    assert flow.relax(20) < 1e-14
    assert np.allclose(flow.gather().T, CRUISE, rtol=1e-13, atol=0)


def test_a_body_that_drifts_with_the_stream_leaves_it_alone():
    stream, faces = (1.0, 0.5, 0.2, -0.3, 1.0), np.linspace(-2, 2, 17)
    body = prism([(-1, 0), (0, -0.4), (0.3, 0.7)], -1, 0.4)
    flow = Flow(Grid(faces, faces, faces), stream, *body, boundaries=("far",) * 6)
    before = flow.solid()
    flow.advance(2, np.tile(stream[1:4], (6, 1)))
    assert (before & ~flow.solid()).sum() > 20
    assert np.allclose(flow.gather().T, stream, rtol=1e-12, atol=0)
    assert abs(flow.forces()).max() < 1e-12


def test_the_pressure_on_a_wedge_is_that_behind_an_oblique_shock():
    mach, angle = 2.0, np.radians(15)

    def deflection(beta):
        return np.arctan(
            2 / np.tan(beta) * (mach**2 * np.sin(beta) ** 2 - 1) / (mach**2 * (GAMMA + np.cos(2 * beta)) + 2)
        )

    beta = brentq(lambda beta: deflection(beta) - angle, np.arcsin(1 / mach), 1.1)
    exact = 1 + 2 * GAMMA / (GAMMA + 1) * ((mach * np.sin(beta)) ** 2 - 1)
    grid = Grid(np.linspace(-0.2, 1, 97), WIDE, np.linspace(0, 1.2, 97))
    ramp = [(x, x * np.tan(angle)) for x in (1.2, 0.9, 0.7, 0.5, 0, -0.1)]
    triangles, nodes = prism([(1.2, -0.1), *ramp], -1, 101)
    flow = Flow(grid, (GAMMA, mach, 0, 0, 1), triangles, nodes, boundaries=("far", "far", *TUBE[:3], "far"))
    flow.relax(800)
    lift = flow.forces()[nodes[:, 0] == 0.7, 2].sum()  # of the ramp from x = 0.6 to 0.8
    i = np.searchsorted(grid.x, 0.7)
    pressures = np.array([1 - lift / (0.2 * 102), flow.gather()[4, i, 0, flow.solid()[i, 0].argmin()]])
    print("errors on the skin and next to it", pressures / exact - 1)
    assert pressures == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("back_pressure", [0, 3], ids=["outward", "inward"])
def test_the_piston_moves_as_in_one_dimension(back_pressure):
    deck = Deck(back_pressure=back_pressure)
    grid = Grid(np.linspace(0, 2, 401), [0, 50, 100], [0, 30, 100])
    flow = Flow(grid, (deck.rho0, 0, 0, 0, deck.p0), *plate(1, 3), boundaries=TUBE)
    face, dt, v, path = flow.nodes[:, 0] == 1, 2e-3, 0.0, [0.0]
    for step in range(500):
        p = deck.p0 + flow.forces()[face, 0].sum() / 102**2
        kick = (dt if step else dt / 2) / deck.ms
        v += kick * (p - back_pressure - deck.cs * v - deck.ks * path[-1]) / (1 + kick * deck.cs / 2)
        flow.advance(dt, np.outer(face, (v, 0, 0)))
        path.append(flow.nodes[0, 0] - 1)
    print("error", error := abs(path[::5] - simulate(deck).u).max(), "of", path[-1])
    assert error < 1e-3


def test_a_plate_thinner_than_a_cell_keeps_two_gases_apart_as_it_sweeps_cells():
    grid = Grid(np.linspace(0, 1, 41), WIDE, WIDE)
    left, right = np.c_[[1, 0.3, 0, 0, 5]], np.c_[[0.1, 0.3, 0, 0, 1]]
    x = grid.centres[0]
    flow = Flow(grid, left.ravel(), *plate(0.2, 0.2001), boundaries=("far", *TUBE[1:]))
    flow.load(np.where(x < 0.2, left, right).reshape(5, -1, 1, 1))
    flow.advance(0.15, np.tile((0.3, 0, 0), (8, 1)))  # too soon for the closed end to be felt
    assert not flow.solid().any()
    assert flow.gather()[:, :12, 0, 0] == pytest.approx(np.where(x < 0.245, left, right)[:, :12], abs=1e-4)


def test_force_and_work_are_the_same_for_the_gas_and_for_the_skin():
    """The gas's side is measured: it is the momentum and the energy that the gas gains."""
    grid = Grid(np.linspace(0, 1, 201), WIDE, WIDE)
    flow = Flow(grid, (1, 0, 0, 0, 1), *plate(0.5, 0.5001), boundaries=TUBE)
    impulse = work = 0.0
    for step in range(200):  # until just before the waves reach the ends
        velocities = np.tile((0.4 * np.sin(np.pi * (step + 0.5) / 200), 0, 0), (8, 1))
        flow.advance(7.5e-4, velocities)
        forces = flow.forces() / 102**2
        flow.advance(7.5e-4, velocities)
        impulse, work = impulse + 1.5e-3 * forces[:, 0].sum(), work + 1.5e-3 * (forces * velocities).sum()
    rho, u, _, _, p = flow.gather()
    gained = np.array([(rho * u).mean(), ((p - 1) / (GAMMA - 1) + rho * u * u / 2).mean()])
    print("errors", gained / (-impulse, -work) - 1)
    assert gained == pytest.approx((-impulse, -work), rel=0.02)


def test_nodal_forces_do_exactly_the_work_of_the_pressure_on_any_motion():
    """A uniform pressure does the work p dV, and the volume of the skin is known from its nodes alone."""
    surface = skin()
    flow = Flow(wing_grid(6), (1, 0, 0, 0, 1), surface.triangles, surface.nodes)
    flow.load(np.multiply.outer((1, 0, 0, 0, 3), np.ones(flow.grid.shape)))
    motion = np.random.default_rng(0).normal(size=flow.nodes.shape) * (flow.nodes[:, 1:2] > 0)
    swelling = np.linalg.det((flow.nodes + 1e-20j * motion)[flow.triangles]).sum().imag / 6e-20
    assert (flow.forces() * motion).sum() == pytest.approx(-2 * swelling, rel=1e-9)


@pytest.mark.parametrize("spacing", [6, 3.3])
def test_the_wing_lifts_and_a_swing_of_its_tip_is_smoothly_resisted(spacing):
    flow = wing(spacing)
    flow.relax(500)
    lifts = [flow.forces()[:, 2].sum()]
    assert 0.4 < lifts[0] / (0.5 * CRUISE[0] * SPEED**2 * 547) < 0.8
    for step in range(100):
        flow.advance(2e-4, bending(flow, 500 * np.sin(np.pi * step / 100)))
        lifts.append(flow.forces()[:, 2].sum())
    assert flow.nodes[:, 2].max() > 6
    assert 0.8 < lifts[50] / lifts[0] < 0.95  # the mean upward speed takes about a tenth off the incidence
    assert abs(np.diff(lifts, 2)).max() < 0.01 * lifts[0]


def test_the_wings_lift_is_close_to_the_momentum_that_its_walls_give_the_gas():
    flow = wing(2.5)
    flow.relax(900)
    downwash = -(flow._gains[3] / flow._inverse[:, flow._walls[:, 0]].prod(axis=0)).sum()
    print("excess", excess := flow.forces()[:, 2].sum() / downwash - 1)
    assert abs(excess) < 0.06


def test_a_loaded_state_carries_on_exactly():
    first, second = wing(6), wing(6)
    first.relax(10)
    second.load(first.gather())
    for flow in (first, second):
        flow.advance(1e-3, bending(flow, 3000))
    assert np.array_equal(first.gather(), second.gather())


def test_a_state_that_is_not_physical_is_reported_with_its_place_and_time():
    flow = Flow(Grid(np.linspace(0, 1, 41), WIDE, WIDE), (1, 0, 0, 0, 1), *plate(0.5, 3), boundaries=TUBE)
    with pytest.raises(FlowError, match=r"at t = 0\.00.*at \(0\.4\d+, 50, 50\) is not positive"):
        flow.advance(0.01, np.tile((8, 0, 0), (8, 1)))  # leaves a vacuum


@pytest.mark.parametrize("speed", [np.nan, 1e30])
def test_a_skin_that_has_blown_up_is_reported(speed):
    flow = wing(6)
    with pytest.raises(FlowError, match="at t = 0, the skin at"):
        flow.advance(1e-4, bending(flow, speed))


def swing(comm=None):
    flow = wing(4, comm)
    residual = flow.relax(20)
    for _ in range(10):
        flow.advance(4e-4, bending(flow, 2000))
    results = {"residual": residual, "forces": flow.forces(), "state": flow.gather()}
    broken = np.ones((5, *flow.grid.shape))
    broken[4, -1, 0, 0] = -1
    with pytest.raises(FlowError) as error:
        flow.load(broken)
    return results | {"error": str(error.value)}


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_give_the_bits_of_one(ranks, tmp_path):
    from support import require

    require("mpiexec")
    alone = swing()
    path = f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"
    command = [shutil.which("mpiexec", path=path), "-n", str(ranks), sys.executable, __file__]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=200)
    for rank in range(ranks):
        with np.load(tmp_path / f"{rank}.npz") as results:
            assert set(alone) - set(results) == ({"state"} if rank else set())
            assert all(np.array_equal(results[name], alone[name]) for name in results)


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    np.savez(
        f"{COMM_WORLD.rank}.npz", **{name: value for name, value in swing(COMM_WORLD).items() if value is not None}
    )
