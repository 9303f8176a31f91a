"""The loops that run in every iteration of a time step. A state is (k, 5), as `element` describes."""

from math import sqrt

from ...jit import inline, kernel
from ..geometry import Floats, Indices

Vector = tuple[float, float, float]


@kernel
def subtract_internal_forces(
    triangles: Indices, gradients: Floats, stiffness: Floats, old: Floats, new: Floats, forces: Floats, work: Floats
) -> None:
    """Take from `forces` (k, 5) the mean of the old and new stresses, acting on the mean shape.

    Its work on `new - old` is exactly the change in strain energy. `work` (2, 9) is scratch space.
    """
    for e in range(len(triangles)):
        t0, s0 = _tangent(old, triangles, gradients, e, 0), _tangent(old, triangles, gradients, e, 1)
        t1, s1 = _tangent(new, triangles, gradients, e, 0), _tangent(new, triangles, gradients, e, 1)
        work[0, 0] = (_dot(t0, t0) + _dot(t1, t1) - 2) / 4
        work[0, 1] = (_dot(s0, s0) + _dot(s1, s1) - 2) / 4
        work[0, 2] = (_dot(t0, s0) + _dot(t1, s1)) / 2
        for i in range(3):
            d0, d1 = _director(old, triangles[e, i]), _director(new, triangles[e, i])
            work[0, 3 + 2 * i] = (_dot(t0, d0) + _dot(t1, d1)) / 2
            work[0, 4 + 2 * i] = (_dot(s0, d0) + _dot(s1, d1)) / 2
        for i in range(9):
            stress = 0.0
            for j in range(9):
                stress += stiffness[e, i, j] * work[0, j]
            work[1, i] = stress

        t, s = _mix(0.5, t0, 0.5, t1), _mix(0.5, s0, 0.5, s1)
        on_t, on_s = _mix(work[1, 0], t, work[1, 2], s), _mix(work[1, 2], t, work[1, 1], s)
        for i in range(3):
            node, moment_t, moment_s = triangles[e, i], work[1, 3 + 2 * i], work[1, 4 + 2 * i]
            d = _mix(0.5, _director(old, node), 0.5, _director(new, node))
            on_t, on_s = _mix(1.0, on_t, moment_t, d), _mix(1.0, on_s, moment_s, d)
            on_d = _mix(moment_t, t, moment_s, s)
            lever = on_d[2] / d[2]
            forces[node, 3] -= on_d[0] - lever * d[0]
            forces[node, 4] -= on_d[1] - lever * d[1]
        for i in range(3):
            force = _mix(gradients[e, i, 0], on_t, gradients[e, i, 1], on_s)
            for axis in range(3):
                forces[triangles[e, i], axis] -= force[axis]


@kernel
def turn(vectors: Floats, start: Floats, end: Floats) -> None:
    """Rotate the first three columns of `vectors` as each node's director turns from one state to another."""
    for node in range(len(vectors)):
        a, b = _director(start, node), _director(end, node)
        v, between = (vectors[node, 0], vectors[node, 1], vectors[node, 2]), _mix(1.0, a, 1.0, b)
        change = _mix(2 * _dot(a, v), b, -_dot(between, v) / (1 + _dot(a, b)), between)
        for axis in range(3):
            vectors[node, axis] += change[axis]


@inline
def _tangent(state: Floats, triangles: Indices, gradients: Floats, e: int, axis: int) -> Vector:
    x, y, z = 1.0 - axis, 0.0 + axis, 0.0
    for i in range(3):
        node, weight = triangles[e, i], gradients[e, i, axis]
        x, y, z = x + weight * state[node, 0], y + weight * state[node, 1], z + weight * state[node, 2]
    return x, y, z


@inline
def _director(state: Floats, node: int) -> Vector:
    x, y = state[node, 3], state[node, 4]
    return x, y, sqrt(1 - x * x - y * y)


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _mix(p: float, a: Vector, q: float, b: Vector) -> Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]
