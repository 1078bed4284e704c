"""Three-vectors as tuples, which cost compiled loops no allocation."""

import numpy as np

from calvaria._compute import inline

Vector = tuple[float, float, float]
Triangle = tuple[Vector, Vector, Vector]


@inline
def row(array: np.ndarray, index: int) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@inline
def triangle_at(vertices: np.ndarray, faces: np.ndarray, face: int) -> Triangle:
    a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
    return row(vertices, a), row(vertices, b), row(vertices, c)


@inline
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def along(start: Vector, direction: Vector, amount: float) -> Vector:
    x, y, z = direction
    return start[0] + amount * x, start[1] + amount * y, start[2] + amount * z


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def normal(a: Vector, b: Vector, c: Vector) -> Vector:
    """Of a triangle, as long as twice its area."""
    return cross(minus(b, a), minus(c, a))
