import numpy as np
import pytest

from ukiyo.solvers.wing import geometry


def test_the_planform_has_the_corners_of_the_agard_wing():
    corners = [geometry.point(fraction, y) for y in (0, 30) for fraction in (0, 1)]
    np.testing.assert_allclose(corners, [(0, 0), (21.96, 0), (31.86, 30), (46.36, 30)])


def test_the_mesh_faces_up_and_covers_the_planform():
    nodes, triangles = geometry.mesh()
    a, b, c = nodes[triangles.T]
    areas = np.cross(b - a, c - a)[:, 2] / 2
    assert len(areas) == 800
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(30 * (21.96 + 14.5) / 2)


@pytest.mark.parametrize("size", [(20, 20), (2, 1), (7, 4)])
def test_the_skin_is_consistently_oriented_and_open_only_at_the_root(size):
    skin = geometry.skin(*size)
    edges = [(t[i], t[i - 1]) for t in skin.triangles.tolist() for i in range(3)]
    assert len(set(edges)) == len(edges)
    unmatched = set(edges) - {(b, a) for a, b in edges}
    assert len(unmatched) == 2 * size[0]
    assert not skin.nodes[np.array(list(unmatched)), 1].any()


def test_the_skin_faces_outward_and_holds_the_volume_of_the_airfoil():
    skin = geometry.skin(100, 20)
    volume = np.linalg.det(skin.nodes[skin.triangles]).sum() / 6
    x, half = np.array(list(geometry.NACA_65A004.items())).T / 100
    section = np.diff(x) @ (half[1:] + half[:-1])
    assert volume == pytest.approx(section * 30 * (21.96**2 + 21.96 * 14.5 + 14.5**2) / 3, rel=2e-3)


def test_each_skin_node_lies_straight_above_or_below_its_owner():
    skin, (nodes, _) = geometry.skin(), geometry.mesh()
    np.testing.assert_array_equal(skin.nodes[:, :2], nodes[skin.owner, :2])
    assert np.ptp(skin.nodes[:, 2]) == pytest.approx(0.04 * 21.96, rel=2e-3)


def test_a_mesh_too_small_to_have_thickness_is_refused():
    with pytest.raises(ValueError, match="at least 2 cells chordwise"):
        geometry.skin(1, 5)
