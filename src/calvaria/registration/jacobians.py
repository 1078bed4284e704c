"""What needs the derivatives of a displacement field: flowing, checking for folds, inverting."""

import numpy as np

from calvaria._compute import inline, kernel, over_rows
from calvaria._lanes import (
    N_LANES,
    Lanes,
    counting_from,
    lanes_of,
    load,
    maximum,
    minimum,
    store,
    total,
    where,
)
from calvaria.image.interpolation import (
    Point,
    as_source,
    linear_with_gradient_at,
    load_vectors,
)

_INVERSE_TOLERANCE_VOXELS = 1e-3
_MAX_NEWTON_STEPS = 50


def advance(field: np.ndarray, velocity: np.ndarray, time_step: float) -> tuple[np.ndarray, float]:
    """One step by the material derivative, v + (grad u) v, and the least Jacobian before it."""
    advanced = np.empty_like(field)
    least = np.empty((field.shape[1], N_LANES), np.float32)
    over_rows(_advance, len(least), field, velocity, np.float32(time_step), advanced, least)
    return advanced, float(least.min())


def least_jacobians(field: np.ndarray) -> np.ndarray:
    """At each voxel, the least Jacobian determinant among the eight cells that meet there.

    Central differences would miss a fold between two voxels.
    """
    least = np.empty(field.shape[1:], np.float32)
    over_rows(_least_jacobians, len(least), as_source(field), least)
    return least


def invert(field: np.ndarray) -> np.ndarray:
    """The field that undoes `field`, by Newton's method at each voxel."""
    inverse = np.empty(field.shape, np.float32)
    over_rows(_invert, field.shape[1], as_source(field), inverse)
    return inverse


@inline
def _determinant(a: Point, b: Point, c: Point) -> Lanes:
    return (
        a[0] * (b[1] * c[2] - b[2] * c[1])
        - a[1] * (b[0] * c[2] - b[2] * c[0])
        + a[2] * (b[0] * c[1] - b[1] * c[0])
    )


@inline
def _edge(field: np.ndarray, low: int, high: int, count: int, scale: float, axis: int) -> Point:
    """The mapped step per voxel between two flat indices, which differ along `axis`."""
    before, after = load_vectors(field, low, count), load_vectors(field, high, count)
    return (
        scale * (after[0] - before[0]) + int(axis == 0),
        scale * (after[1] - before[1]) + int(axis == 1),
        scale * (after[2] - before[2]) + int(axis == 2),
    )


@inline
def _neighbours(shape: tuple, i: int, j: int, k: int) -> tuple[int, int, tuple, tuple]:
    """The run of voxels from an index on, as its flat index and its length, and the flat steps
    back and forth along each axis. A step is 0 at the edge, so a row's ends are runs of one."""
    _, n_x, n_y, n_z = shape
    count = min(N_LANES, n_z - 1 - k) if 0 < k < n_z - 1 else 1
    back = (n_y * n_z * (i > 0), n_z * (j > 0), int(k > 0))
    forth = (n_y * n_z * (i < n_x - 1), n_z * (j < n_y - 1), int(k < n_z - 1))
    return (i * n_y + j) * n_z + k, count, back, forth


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
        smallest = lanes_of(1e30)
        for j in range(n_y):
            k = 0
            while k < n_z:
                at, n, back, forth = _neighbours(field.shape, i, j, k)
                a = _edge(field, at - back[0], at + forth[0], n, 0.5 if 0 < i < n_x - 1 else 1.0, 0)
                b = _edge(field, at - back[1], at + forth[1], n, 0.5 if 0 < j < n_y - 1 else 1.0, 1)
                c = _edge(field, at - back[2], at + forth[2], n, 0.5 if 0 < k < n_z - 1 else 1.0, 2)
                volume = where(counting_from(0) < n, _determinant(a, b, c), smallest)
                smallest = minimum(smallest, volume)
                vx, vy, vz = load_vectors(velocity, at, n)
                for axis in range(3):
                    rate, index = a[axis] * vx + b[axis] * vy + c[axis] * vz, axis * n_x * n_y * n_z
                    store(out, index + at, n, load(field, index + at, n) + time_step * rate)
                k += n
        store(least, i * N_LANES, N_LANES, smallest)


@kernel
def _least_jacobians(start: int, stop: int, field: np.ndarray, out: np.ndarray) -> None:
    _, _, n_y, n_z = field.shape
    for row in range(start * n_y, stop * n_y):
        k = 0
        while k < n_z:
            at, n, back, forth = _neighbours(field.shape, row // n_y, row % n_y, k)
            least = lanes_of(1e30)
            for low_x, high_x in ((at - back[0], at), (at, at + forth[0])):
                a = _edge(field, low_x, high_x, n, 1.0, 0)
                for low_y, high_y in ((at - back[1], at), (at, at + forth[1])):
                    b = _edge(field, low_y, high_y, n, 1.0, 1)
                    for low_z, high_z in ((at - back[2], at), (at, at + forth[2])):
                        c = _edge(field, low_z, high_z, n, 1.0, 2)
                        least = minimum(least, _determinant(a, b, c))
            store(out, at, n, least)
            k += n


@kernel
def _invert(start: int, stop: int, field: np.ndarray, out: np.ndarray) -> None:
    _, n_x, n_y, n_z = field.shape
    zero = lanes_of(0)
    for i in range(start, stop):
        for k in range(0, n_z, N_LANES):
            u, v, w = load_vectors(field, i * n_y * n_z + k, n_z - k)
            u, v, w, ks = 0 - u, 0 - v, 0 - w, counting_from(k)
            # Each row starts from its neighbour's answer.
            for j in range(n_y):
                best, du, dv, dw = lanes_of(1e30), zero, zero, zero
                for _ in range(_MAX_NEWTON_STEPS):
                    point = (i + u + du, j + v + dv, ks + w + dw)
                    fx, (xx, xy, xz) = linear_with_gradient_at(field, 0, point)
                    fy, (yx, yy, yz) = linear_with_gradient_at(field, 1, point)
                    fz, (zx, zy, zz) = linear_with_gradient_at(field, 2, point)
                    miss = (0 - u - du - fx, 0 - v - dv - fy, 0 - w - dw - fz)
                    size = miss[0] * miss[0] + miss[1] * miss[1] + miss[2] * miss[2]
                    better, best = size < best, minimum(size, best)
                    u, v, w = u + better * du, v + better * dv, w + better * dw
                    if not total((best >= _INVERSE_TOLERANCE_VOXELS**2) * (ks < n_z)):
                        break
                    a, b, c = (1 + xx, yx, zx), (xy, 1 + yy, zy), (xz, yz, 1 + zz)
                    scale = 1 / maximum(_determinant(a, b, c), 0.01)
                    du = where(better, _determinant(miss, b, c) * scale, 0.5 * du)
                    dv = where(better, _determinant(a, miss, c) * scale, 0.5 * dv)
                    dw = where(better, _determinant(a, b, miss) * scale, 0.5 * dw)
                for axis in range(3):
                    store(out, ((axis * n_x + i) * n_y + j) * n_z + k, n_z - k, (u, v, w)[axis])
