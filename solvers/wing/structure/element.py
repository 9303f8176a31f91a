"""A flat shell triangle: a Green-strain membrane, and discrete Kirchhoff (DKT) bending that turns with it.

A node has five unknowns: its displacement, and the x and y of its director, the unit vector that starts as z.
With the triangle's tangents `t = dX/dx` and `s = dX/dy`, its nine strains are

    (t.t - 1) / 2,  (s.s - 1) / 2,  t.s,   and for the director d of each corner  t.d,  s.d

A rigid motion changes none of them, and the energy is a constant quadratic form in them.
"""

from typing import NamedTuple

import numpy as np

from ..geometry import Floats, Indices, thickness
from .material import Material

QUADRATURE = (1 + 3 * np.eye(3)) / 6
"""The area coordinates of three points of equal weight; exact for quadratics."""


class Elements(NamedTuple):
    triangles: Indices  # (m, 3)
    gradients: Floats  # (m, 3, 2), of each corner's area coordinate
    stiffness: Floats  # (m, 9, 9), from strains to the stresses that do work on them


def discretise(nodes: Floats, triangles: Indices, material: Material, intact: Floats) -> tuple[Elements, Floats]:
    """The elements, with their moduli scaled by `intact` (m,), and the lumped inertia (k, 5)."""
    corners = nodes[triangles, :2]
    affine = np.concatenate([corners, np.ones((len(corners), 3, 1))], axis=2)
    area = np.linalg.det(affine) / 2
    gradients = np.ascontiguousarray(np.linalg.inv(affine)[:, :2].swapaxes(1, 2))
    h = thickness(*np.moveaxis(QUADRATURE @ corners, -1, 0))
    volume, second_moment = area * h.mean(axis=1), area * (h**3).mean(axis=1) / 12

    moduli, curvature = material.plane_stress(), _curvature(corners, gradients)
    bending = (curvature.swapaxes(2, 3) @ moduli @ curvature).mean(axis=1)
    stiffness = np.zeros((len(triangles), 9, 9))
    stiffness[:, :3, :3] = (intact * volume)[:, None, None] * moduli
    stiffness[:, 3:, 3:] = (intact * second_moment)[:, None, None] * bending

    inertia = np.zeros((len(nodes), 5))
    np.add.at(inertia, triangles, np.column_stack([volume] * 3 + [second_moment] * 2)[:, None])
    return Elements(triangles, gradients, stiffness), material.density * inertia / 3


def _curvature(corners: Floats, gradients: Floats) -> Floats:
    """(m, point, 3, 6): the curvatures (xx, yy, 2 xy) at the quadrature points, from the corners' tilts.

    The tilt is quadratic. Its part across an edge is linear along that edge, and its part along an edge
    is the slope of a cubic that vanishes at both ends.
    """
    slope = np.einsum("pi,mid,ab->mpadib", np.ones((3, 3)), gradients, np.eye(2))
    for i, j in (0, 1), (1, 2), (2, 0):
        edge = corners[:, j] - corners[:, i]
        along = np.einsum("ma,mb,m->mab", edge, edge, 1 / (edge**2).sum(axis=1))
        bubble = np.einsum("pi,mid->mpd", QUADRATURE[:, [i, j]], gradients[:, [j, i]])
        slope[..., [i, j], :] -= 3 * np.einsum("mab,mpd->mpadb", along, bubble)[..., None, :]
    slope = slope.reshape(-1, 3, 2, 2, 6)
    return np.stack([slope[:, :, 0, 0], slope[:, :, 1, 1], slope[:, :, 0, 1] + slope[:, :, 1, 0]], axis=2)


def energy(elements: Elements, state: Floats) -> float:
    strain = _strains(*_vectors(elements, state))
    return float(np.einsum("mi,mij,mj", strain, elements.stiffness, strain) / 2)


def tangent(elements: Elements, state: Floats, stressed: list[Floats]) -> Floats:
    """(m, 15, 15): the material stiffness, plus the geometric one of the mean membrane force in `stressed`.

    The bending moments' geometric stiffness is left out. It is small, and affects only the rate of convergence.
    """
    tangents, directors = _vectors(elements, state)
    gradients = elements.gradients
    rates: Floats = np.zeros((len(gradients), 9, 3, 5))
    stretch = gradients.swapaxes(1, 2)[:, :, None, :, None] * tangents[:, None, :, None, :]
    rates[:, 0, :, :3], rates[:, 1, :, :3] = stretch[:, 0, 0], stretch[:, 1, 1]
    rates[:, 2, :, :3] = stretch[:, 0, 1] + stretch[:, 1, 0]
    for i in range(3):
        tilt, d = rates[:, 3 + 2 * i : 5 + 2 * i], directors[:, i]
        tilt[..., :3] = gradients.swapaxes(1, 2)[..., None] * d[:, None, None]
        tilt[:, :, i, 3:] = tangents[..., :2] - tangents[..., 2:] * (d[:, :2] / d[:, 2:])[:, None]
    rates = rates.reshape(-1, 9, 15)
    matrices: Floats = rates.swapaxes(1, 2) @ (elements.stiffness @ rates)

    strain = np.mean([_strains(*_vectors(elements, each))[:, :3] for each in stressed], axis=0)
    membrane = np.einsum("mij,mj->mi", elements.stiffness[:, :3, :3], strain)[:, [[0, 2], [2, 1]]]
    geometric = gradients @ membrane @ gradients.swapaxes(1, 2)
    for axis in range(3):
        matrices[:, axis::5, axis::5] += geometric
    return matrices


def _vectors(elements: Elements, state: Floats) -> tuple[Floats, Floats]:
    """The tangents (m, 2, 3) and the directors (m, 3, 3)."""
    tangents = np.eye(2, 3) + elements.gradients.swapaxes(1, 2) @ state[elements.triangles, :3]
    directors = np.column_stack([state[:, 3:], np.sqrt(1 - state[:, 3] ** 2 - state[:, 4] ** 2)])
    return tangents, directors[elements.triangles]


def _strains(tangents: Floats, directors: Floats) -> Floats:
    metric = tangents @ tangents.swapaxes(1, 2) - np.eye(2)
    tilts = (directors @ tangents.swapaxes(1, 2)).reshape(-1, 6)
    return np.column_stack([metric[:, 0, 0] / 2, metric[:, 1, 1] / 2, metric[:, 0, 1], tilts])
