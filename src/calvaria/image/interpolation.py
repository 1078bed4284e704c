"""Compiled interpolation in lanes, at fractional voxel indices that are clamped to the array."""

import numpy as np

from calvaria._compute import inline, kernel
from calvaria._lanes import (
    N_LANES,
    Lanes,
    counting_from,
    four_at,
    lanes_of,
    load,
    maximum,
    minimum,
    store,
    total,
    truncated,
    two_at,
    where,
)
from calvaria.image.separable import Axis, as_floats, filter_axes

Point = tuple[Lanes, Lanes, Lanes]

# The inverse of the cubic B-spline decays by this factor per voxel; ten voxels reach 2e-6.
_SPLINE_POLE = np.sqrt(3) - 2
_SPLINE_REACH = 10


def as_source(image: np.ndarray) -> np.ndarray:
    """An image or a field in the form that the functions here read."""
    if image.shape[-1] > 1:
        return as_floats(image)
    # Voxels are read in pairs, so the last needs a neighbour in memory.
    return np.append(image, 0).astype(np.float32)[:-1].reshape(image.shape)


def spline_coefficients(image: np.ndarray, blurs: list[np.ndarray]) -> np.ndarray:
    """The coefficients of the cubic B-spline through an image's voxels, with a mirrored margin of
    one voxel before and two after. `blurs` are the halves of filters to apply first."""
    inverse = _SPLINE_POLE ** np.abs(np.arange(-_SPLINE_REACH, _SPLINE_REACH + 1))
    axes = []
    for half, size in zip(blurs, image.shape, strict=True):
        both = np.convolve(inverse, np.concatenate([half[:0:-1], half]))
        axes.append(Axis(both[len(both) // 2 :], range(-1, size + 2)))
    return filter_axes(image, axes)


@inline
def _cell(position: Lanes, size: int) -> tuple[Lanes, Lanes]:
    """The first of the two voxels around a position, and the weight of the second."""
    position = minimum(maximum(position, 0), size - 1)
    low = minimum(truncated(position), max(size - 2, 0))
    return low, position - low


@inline
def _corners(array: np.ndarray, part: int, point: Point) -> tuple[tuple, Point]:
    """The four pairs of values around a point, in one part of an array, and their weights."""
    n_x, n_y, n_z = array.shape[-3], array.shape[-2], array.shape[-1]
    (i, wx), (j, wy), (k, wz) = _cell(point[0], n_x), _cell(point[1], n_y), _cell(point[2], n_z)
    first, step_x, step_y = part * n_x * n_y * n_z, n_y * n_z * (n_x > 1), n_z * (n_y > 1)
    return (
        two_at(array, first, (i, j, k)),
        two_at(array, first + step_y, (i, j, k)),
        two_at(array, first + step_x, (i, j, k)),
        two_at(array, first + step_x + step_y, (i, j, k)),
    ), (wx, wy, wz)


@inline
def linear_at(array: np.ndarray, part: int, point: Point) -> Lanes:
    """`part` is 0 for an image, and the component for a field, (3, x, y, z)."""
    ((a0, a1), (b0, b1), (c0, c1), (d0, d1)), (wx, wy, wz) = _corners(array, part, point)
    a, b = a0 + wz * (a1 - a0), b0 + wz * (b1 - b0)
    c, d = c0 + wz * (c1 - c0), d0 + wz * (d1 - d0)
    near, far = a + wy * (b - a), c + wy * (d - c)
    return near + wx * (far - near)


@inline
def linear_with_gradient_at(array: np.ndarray, part: int, point: Point) -> tuple[Lanes, Point]:
    """The value of `linear_at` and its derivatives along the three axes."""
    ((a0, a1), (b0, b1), (c0, c1), (d0, d1)), (wx, wy, wz) = _corners(array, part, point)
    da, db, dc, dd = a1 - a0, b1 - b0, c1 - c0, d1 - d0
    a, b, c, d = a0 + wz * da, b0 + wz * db, c0 + wz * dc, d0 + wz * dd
    near, far = a + wy * (b - a), c + wy * (d - c)
    near_dz, far_dz = da + wy * (db - da), dc + wy * (dd - dc)
    x, y, z = point
    return near + wx * (far - near), (
        (far - near) * (x >= 0) * (x < array.shape[-3] - 1),
        (b - a + wx * (d - c - b + a)) * (y >= 0) * (y < array.shape[-2] - 1),
        (near_dz + wx * (far_dz - near_dz)) * (z >= 0) * (z < array.shape[-1] - 1),
    )


@inline
def _spline_taps(position: Lanes, size: int) -> tuple[Lanes, tuple]:
    position = minimum(maximum(position, 0), size - 1)
    low = truncated(position)
    t = position - low
    s = 1 - t
    first, second, last = s * s * s * (1 / 6), 2 / 3 - t * t * (1 - 0.5 * t), t * t * t * (1 / 6)
    return low, (first, second, 1 - first - second - last, last)


@inline
def is_inside(shape: tuple[int, ...], point: Point) -> Lanes:
    """1 where a point lies within the outer faces of the outer voxels, and 0 elsewhere."""
    x, y, z = point
    beyond = maximum(maximum(x - shape[0], y - shape[1]), z - shape[2])
    return (minimum(minimum(x, y), z) >= -0.5) * (-0.5 >= beyond)  # noqa: SIM300


@inline
def moved(matrix: np.ndarray, point: Point) -> Point:
    x, y, z = point
    return (
        matrix[0, 3] + matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 3] + matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 3] + matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


@inline
def load_vectors(parts: np.ndarray, index: int, count: int) -> Point:
    """From (3, ...) vectors, those from a flat index on."""
    size = parts.size // 3
    x, y = load(parts, index, count), load(parts, size + index, count)
    return x, y, load(parts, 2 * size + index, count)


@kernel
def fill_grid(
    start: int,
    stop: int,
    image: np.ndarray,
    matrix: np.ndarray,
    extend: bool,
    outside: float,
    out: np.ndarray,
) -> None:
    """Sample `image` at `matrix` times each index of `out`; beyond it only if `extend`."""
    _, n_y, n_z = out.shape
    for row in range(start * n_y, stop * n_y):
        for k in range(0, n_z, N_LANES):
            point = moved(matrix, (lanes_of(row // n_y), lanes_of(row % n_y), counting_from(k)))
            seen, value = is_inside(image.shape, point) + int(extend), lanes_of(outside)
            if total(seen):
                value = where(seen, linear_at(image, 0, point), value)
            store(out, row * n_z + k, n_z - k, value)


@kernel
def fill_grid_by_spline(
    start: int,
    stop: int,
    coefficients: np.ndarray,
    matrix: np.ndarray,
    extend: bool,
    outside: float,
    out: np.ndarray,
) -> None:
    """`fill_grid` for the result of `spline_coefficients`."""
    _, n_y, n_z = out.shape
    m_x, m_y, m_z = coefficients.shape
    for row in range(start * n_y, stop * n_y):
        for k in range(0, n_z, N_LANES):
            point = moved(matrix, (lanes_of(row // n_y), lanes_of(row % n_y), counting_from(k)))
            seen, value = is_inside((m_x - 3, m_y - 3, m_z - 3), point) + int(extend), lanes_of(0)
            if total(seen):
                x, wx = _spline_taps(point[0], m_x - 3)
                y, wy = _spline_taps(point[1], m_y - 3)
                z, wz = _spline_taps(point[2], m_z - 3)
                for tap in range(16):
                    i, j = tap >> 2, tap & 3
                    a, b, c, d = four_at(coefficients, (i * m_y + j) * m_z, (x, y, z))
                    value += wx[i] * wy[j] * (wz[0] * a + wz[1] * b + wz[2] * c + wz[3] * d)
            store(out, row * n_z + k, n_z - k, where(seen, value, outside))


@kernel
def fill_points(
    start: int,
    stop: int,
    image: np.ndarray,
    matrix: np.ndarray,
    points: np.ndarray,
    extend: bool,
    out: np.ndarray,
) -> None:
    """Sample `image` at `matrix` times (3, n) points; beyond it, 0 unless `extend`."""
    for index in range(start, stop, N_LANES):
        point = moved(matrix, load_vectors(points, index, stop - index))
        seen = is_inside(image.shape, point) + int(extend)
        store(out, index, stop - index, where(seen, linear_at(image, 0, point), 0))
