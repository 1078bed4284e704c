"""Displacement fields in voxels, (3, x, y, z) float32: each maps an index p to p + u(p)."""

import numpy as np

from calvaria._compute import inline, kernel, over_rows
from calvaria.image.filters import gauss
from calvaria.image.interpolation import (
    is_inside,
    linear_at,
    linear_with_gradient_at,
    moved,
    vector_at,
)

_INVERSE_TOLERANCE_VOXELS = 1e-3
_MAX_NEWTON_STEPS = 50
_MAX_UNFOLDING_ROUNDS = 200

Triple = tuple[float, float, float]


def pull_back(
    image: np.ndarray, matrix: np.ndarray, outer: np.ndarray, inner: np.ndarray
) -> np.ndarray:
    """`image` at each voxel once moved by `inner`, then by `outer`, then by `matrix`."""
    out = np.empty(inner.shape[1:], np.float32)
    over_rows(_pull_back, len(out), image, matrix, outer, inner, out)
    return out


def compose(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The field that moves by `inner` and then by `outer`."""
    composed = np.empty_like(inner)
    over_rows(_compose, inner.shape[1], outer, inner, composed)
    return composed


def advance(field: np.ndarray, velocity: np.ndarray, time_step: float) -> tuple[np.ndarray, float]:
    """One step by the material derivative, v + (grad u) v, and the least Jacobian before it."""
    advanced = np.empty_like(field)
    least = np.full(field.shape[1], np.inf)
    over_rows(_advance, len(least), field, velocity, np.float32(time_step), advanced, least)
    return advanced, float(least.min())


def least_jacobians(field: np.ndarray) -> np.ndarray:
    """At each voxel, the least Jacobian determinant among the eight cells that meet there.

    Central differences would miss a fold between two voxels.
    """
    least = np.empty(field.shape[1:], np.float32)
    over_rows(_least_jacobians, len(least), field, least)
    return least


def unfold(field: np.ndarray, min_jacobian: float) -> np.ndarray:
    """Smooth a field just where its Jacobian is below `min_jacobian`, until it nowhere is."""
    for attempt in range(_MAX_UNFOLDING_ROUNDS):
        squeezed = least_jacobians(field) < min_jacobian
        if not squeezed.any():
            return field
        blend = np.minimum(20 * gauss(squeezed, 1.0 + attempt / 10), 1)
        field = field + blend * (np.stack([gauss(part, 1.0) for part in field]) - field)
    raise RuntimeError("the deformation could not be unfolded")


def invert(field: np.ndarray) -> np.ndarray:
    """The field that undoes `field`, by Newton's method at each voxel."""
    inverse = np.empty_like(field)
    over_rows(_invert, field.shape[1], field, inverse)
    return inverse


@inline
def _determinant(a: Triple, b: Triple, c: Triple) -> float:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        - a[1] * (b[0] * c[2] - b[2] * c[0])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@inline
def _edge(field: np.ndarray, low: tuple, high: tuple, axis: int) -> Triple:
    """The mapped step per voxel from `low` to `high`, which differ along `axis`."""
    scale = np.float32(1 / max(high[axis] - low[axis], 1))
    x, y, z = field[0], field[1], field[2]
    return (
        scale * (x[high] - x[low]) + np.float32(axis == 0),
        scale * (y[high] - y[low]) + np.float32(axis == 1),
        scale * (z[high] - z[low]) + np.float32(axis == 2),
    )


@kernel
def _pull_back(
    start: int,
    stop: int,
    image: np.ndarray,
    matrix: np.ndarray,
    outer: np.ndarray,
    inner: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y, z = i + inner[0, i, j, k], j + inner[1, i, j, k], k + inner[2, i, j, k]
                u, v, w = vector_at(outer, x, y, z)
                x, y, z = moved(matrix, x + u, y + v, z + w)
                out[i, j, k] = linear_at(image, x, y, z)


@kernel
def _compose(start: int, stop: int, outer: np.ndarray, inner: np.ndarray, out: np.ndarray) -> None:
    for i in range(start, stop):
        for j in range(out.shape[2]):
            for k in range(out.shape[3]):
                x, y, z = inner[0, i, j, k], inner[1, i, j, k], inner[2, i, j, k]
                u, v, w = vector_at(outer, i + x, j + y, k + z)
                out[0, i, j, k], out[1, i, j, k], out[2, i, j, k] = x + u, y + v, z + w


@kernel
def warp_rows(
    start: int,
    stop: int,
    image: np.ndarray,
    field: np.ndarray,
    to_field: np.ndarray,
    to_image: np.ndarray,
    extend: bool,
    out: np.ndarray,
) -> None:
    """`image` at each voxel of `out`, moved by a field that is on another grid."""
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y, z = moved(to_field, i, j, k)
                u, v, w = vector_at(field, x, y, z)
                x, y, z = moved(to_image, x + u, y + v, z + w)
                if extend or is_inside(image.shape, x, y, z):
                    out[i, j, k] = linear_at(image, x, y, z)


@kernel
def _advance(
    start: int,
    stop: int,
    field: np.ndarray,
    velocity: np.ndarray,
    time_step: float,
    out: np.ndarray,
    least: np.ndarray,
) -> None:
    _, n_x, n_y, n_z = field.shape
    for i in range(start, stop):
        for j in range(n_y):
            for k in range(n_z):
                a = _edge(field, (max(i - 1, 0), j, k), (min(i + 1, n_x - 1), j, k), 0)
                b = _edge(field, (i, max(j - 1, 0), k), (i, min(j + 1, n_y - 1), k), 1)
                c = _edge(field, (i, j, max(k - 1, 0)), (i, j, min(k + 1, n_z - 1)), 2)
                least[i] = min(least[i], _determinant(a, b, c))
                vx, vy, vz = velocity[0, i, j, k], velocity[1, i, j, k], velocity[2, i, j, k]
                for axis in range(3):
                    rate = a[axis] * vx + b[axis] * vy + c[axis] * vz
                    out[axis, i, j, k] = field[axis, i, j, k] + time_step * rate


@kernel
def _least_jacobians(start: int, stop: int, field: np.ndarray, out: np.ndarray) -> None:
    _, n_x, n_y, n_z = field.shape
    for i in range(start, stop):
        for j in range(n_y):
            for k in range(n_z):
                at = (i, j, k)
                along_x = (
                    _edge(field, (max(i - 1, 0), j, k), at, 0),
                    _edge(field, at, (min(i + 1, n_x - 1), j, k), 0),
                )
                along_y = (
                    _edge(field, (i, max(j - 1, 0), k), at, 1),
                    _edge(field, at, (i, min(j + 1, n_y - 1), k), 1),
                )
                along_z = (
                    _edge(field, (i, j, max(k - 1, 0)), at, 2),
                    _edge(field, at, (i, j, min(k + 1, n_z - 1)), 2),
                )
                least = _determinant(along_x[0], along_y[0], along_z[0])
                for corner in range(1, 8):
                    a, b, c = along_x[corner & 1], along_y[corner >> 1 & 1], along_z[corner >> 2]
                    least = min(least, _determinant(a, b, c))
                out[at] = least


@kernel
def _invert(start: int, stop: int, field: np.ndarray, out: np.ndarray) -> None:
    along_x, along_y, along_z = field[0], field[1], field[2]
    for i in range(start, stop):
        for j in range(field.shape[2]):
            # Each voxel starts from its neighbour's answer.
            u, v, w = -1.0 * along_x[i, j, 0], -1.0 * along_y[i, j, 0], -1.0 * along_z[i, j, 0]
            for k in range(field.shape[3]):
                best, du, dv, dw = 1e30, 0.0, 0.0, 0.0
                for _ in range(_MAX_NEWTON_STEPS):
                    x, y, z = i + u + du, j + v + dv, k + w + dw
                    fx, xx, xy, xz = linear_with_gradient_at(along_x, x, y, z)
                    fy, yx, yy, yz = linear_with_gradient_at(along_y, x, y, z)
                    fz, zx, zy, zz = linear_with_gradient_at(along_z, x, y, z)
                    miss = (i - x - fx, j - y - fy, k - z - fz)
                    size = abs(miss[0]) + abs(miss[1]) + abs(miss[2])
                    if size >= best:
                        du, dv, dw = du / 2, dv / 2, dw / 2
                        continue
                    best, u, v, w = size, u + du, v + dv, w + dw
                    if size < _INVERSE_TOLERANCE_VOXELS:
                        break
                    a, b, c = (1.0 + xx, yx, zx), (xy, 1.0 + yy, zy), (xz, yz, 1.0 + zz)
                    volume = max(_determinant(a, b, c), 0.01)
                    du = _determinant(miss, b, c) / volume
                    dv = _determinant(a, miss, c) / volume
                    dw = _determinant(a, b, miss) / volume
                out[0, i, j, k], out[1, i, j, k], out[2, i, j, k] = u, v, w
