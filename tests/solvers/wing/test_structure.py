"""The references are from CalculiX 2.20, with S8R shells on 10 x 10 panels of constant thickness."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ukiyo.solvers.wing import geometry
from ukiyo.solvers.wing.structure import Material, Shell, StructureError, element

TIP = [geometry.point(0, 30), geometry.point(1, 30)]


def wing(damage=(0,), cells=10, **material):
    return Shell(Material(**material), damage, cells, cells)


def upward(shell, pressure):
    a, b, c = shell.nodes[shell.triangles.T]
    forces = np.zeros_like(shell.nodes)
    np.add.at(forces, shell.triangles, pressure / 6 * np.cross(b - a, c - a)[:, None])
    return forces


def march(shell, dt, end, pressure):
    unit = upward(shell, 1)
    for step in range(round(end / dt)):
        shell.step(dt, unit * pressure((step + 0.5) * dt))
    return shell.displacement


@pytest.mark.parametrize("cells", [10, 20])
@pytest.mark.parametrize(("E2", "hertz"), [(7.2e6, [9.83, 39.7, 50.0, 97.1]), (7.2e5, [9.50, 37.6, 48.8, 90.5])])
def test_the_frequencies_match_calculix(cells, E2, hertz):
    np.testing.assert_allclose(wing(cells=cells, E2=E2).frequencies(4), hertz, rtol=0.02)


@pytest.mark.parametrize("cells", [10, 20])
def test_the_linear_and_nonlinear_tip_deflections_match_calculix(cells):
    shell, tip = wing(cells=cells), [-cells - 1, -1]
    np.testing.assert_allclose(shell.static(2, nonlinear=False)[tip], [(0, 0, 3.549), (0, 0, 5.395)], rtol=0.01)
    bent = shell.static(2)[tip]
    np.testing.assert_allclose(bent[:, 2], [3.519, 5.336], rtol=0.01)
    np.testing.assert_allclose(bent[:, :2], [(-0.118, -0.177), (-0.233, -0.314)], rtol=0.03)


def test_a_large_rigid_rotation_stores_no_energy():
    nodes, triangles = geometry.mesh(4, 4)
    elements, _ = element.discretise(nodes, triangles, Material(), np.ones(len(triangles)))
    rotation = Rotation.from_rotvec([0.7, -0.5, 0.4])
    director = np.tile(rotation.apply([0, 0, 1])[:2], (len(nodes), 1))
    assert element.energy(elements, np.hstack([rotation.apply(nodes) - nodes + 3, director])) < 1e-15


def test_the_motion_is_second_order_in_time():
    tips = [march(wing(), 0.02 / n, 0.02, lambda t: 4 * np.sin(25 * np.pi * t) ** 4)[-1] for n in (100, 200, 400)]
    coarse, fine = np.linalg.norm(np.diff(tips, axis=0), axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("damage", "pressure"), [([-0.1], 1.7), ([0.9], 0.22), ([-0.1] * 5 + [0.9] * 5, 0.8)])
def test_under_a_sudden_noisy_load_the_energy_gained_is_the_work_done(damage, pressure):
    shell, random, dt = wing(damage), np.random.default_rng(0), 2e-4
    load, work, highest = upward(shell, pressure), 0, 0
    for _ in range(500):
        forces = load * random.normal(1, 0.05, load.shape)
        u, v = shell.displacement, shell.velocity
        shell.step(dt, forces)
        np.testing.assert_allclose(shell.displacement - u, dt * (v + shell.velocity) / 2, rtol=0, atol=1e-14)
        work += (forces * (shell.displacement - u)).sum()
        highest = max(highest, work)
    assert highest > 100
    assert abs(shell.energy - work) < 1e-6 * highest
    assert not shell.displacement[:11].any()


def test_a_slowly_applied_load_gives_the_static_deflection():
    shell = wing()
    moved = march(shell, 2e-3, 1, lambda t: 0.1 * np.sin(np.pi * t / 2) ** 2)
    np.testing.assert_allclose(moved[:, 2], shell.static(0.1)[:, 2], atol=2e-3)


def test_uniform_damage_scales_the_frequencies_by_the_root_of_the_stiffness():
    np.testing.assert_allclose(wing([0.75] * 10).frequencies(3), wing().frequencies(3) / 2)


def test_damage_near_the_root_matters_most():
    sound, root, tip = (wing(w).frequencies(1)[0] for w in ([0], [0.5, 0, 0, 0], [0, 0, 0, 0.5]))
    assert root < 0.9 * sound < 0.99 * sound < tip < sound


def test_strips_within_one_row_of_cells_act_in_series():
    np.testing.assert_allclose(wing([0, 0.75] * 10).frequencies(2), wing([0.6]).frequencies(2))


def test_the_motion_is_repeatable_and_smooth_in_the_damage():
    low, middle, high, again = (march(wing([0.3 + w, 0]), 2e-4, 0.05, lambda _: 1.4) for w in (-1e-3, 0, 1e-3, 0))
    np.testing.assert_array_equal(middle, again)
    assert np.abs(high - 2 * middle + low).max() < 0.01 * np.abs(high - low).max()


def test_samples_interpolate_between_the_nodes():
    shell = wing()
    moved = march(shell, 1e-3, 0.01, lambda _: 1)
    np.testing.assert_allclose(shell.sample(TIP), moved[[-11, -1]])
    centres = shell.nodes[shell.triangles, :2].mean(axis=1)
    np.testing.assert_allclose(shell.sample(centres), moved[shell.triangles].mean(axis=1), atol=1e-14)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Material(G=-1), "G must be positive"),
        (lambda: Material(nu=0.95), "nu must be smaller"),
        (lambda: Material(fibre=(0, 0)), "fibre must be a direction"),
        (lambda: wing([0, 1]), "damage must be one number below 1"),
        (lambda: wing([np.nan]), "damage must be one number below 1"),
        (lambda: wing().frequencies(0), "number of frequencies"),
        (lambda: wing().sample([(0, 30)]), "not on the wing"),
        (lambda: wing().static(1e3), "no equilibrium"),
        (lambda: wing().step(0, np.zeros((121, 3))), "time step must be positive"),
        (lambda: wing().step(1e-4, np.full((121, 3), np.nan)), "must be finite"),
        (lambda: march(wing(), 1e-3, 0.1, lambda _: 1e5), "did not converge"),
    ],
)
def test_what_is_not_physical_gets_a_clear_error(action, message):
    with pytest.raises(StructureError, match=message):
        action()
