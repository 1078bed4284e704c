"""Compiled interpolation at fractional voxel indices. Indices are clamped to the array."""

import numpy as np

from calvaria._compute import inline, kernel
from calvaria.image.filters import convolve_symmetric, mirrored

_ONE = np.float32(1)
# The inverse of the cubic B-spline decays by this factor per voxel; ten voxels reach 2e-6.
_SPLINE_POLE = np.sqrt(3) - 2
_SPLINE_REACH = 10


def spline_coefficients(image: np.ndarray) -> np.ndarray:
    """The coefficients of the cubic B-spline through an image's voxels."""
    return convolve_symmetric(image, [_SPLINE_POLE ** np.arange(_SPLINE_REACH + 1)] * 3)


@inline
def cell(position: float, size: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """The two voxels around a position, and the weight of the second."""
    position = min(max(position, 0.0), size - 1.0)
    low = int(position)
    # Unsigned indices spare numba its check for negative ones.
    return np.uint64(low), np.uint64(min(low + 1, size - 1)), np.float32(position - low)


@inline
def linear_at(image: np.ndarray, x: float, y: float, z: float) -> float:
    x0, x1, wx = cell(x, image.shape[0])
    y0, y1, wy = cell(y, image.shape[1])
    z0, z1, wz = cell(z, image.shape[2])
    a = image[x0, y0, z0] + wz * (image[x0, y0, z1] - image[x0, y0, z0])
    b = image[x0, y1, z0] + wz * (image[x0, y1, z1] - image[x0, y1, z0])
    c = image[x1, y0, z0] + wz * (image[x1, y0, z1] - image[x1, y0, z0])
    d = image[x1, y1, z0] + wz * (image[x1, y1, z1] - image[x1, y1, z0])
    near, far = a + wy * (b - a), c + wy * (d - c)
    return near + wx * (far - near)


@inline
def vector_at(field: np.ndarray, x: float, y: float, z: float) -> tuple[float, float, float]:
    """`linear_at` for each part of a field, (3, x, y, z), with the weights worked out once."""
    x0, x1, wx = cell(x, field.shape[1])
    y0, y1, wy = cell(y, field.shape[2])
    z0, z1, wz = cell(z, field.shape[3])
    u = v = w = np.float32(0)
    for i, along_x in ((x0, _ONE - wx), (x1, wx)):
        for j, along_y in ((y0, _ONE - wy), (y1, wy)):
            near, far = along_x * along_y * (_ONE - wz), along_x * along_y * wz
            u += near * field[0, i, j, z0] + far * field[0, i, j, z1]
            v += near * field[1, i, j, z0] + far * field[1, i, j, z1]
            w += near * field[2, i, j, z0] + far * field[2, i, j, z1]
    return u, v, w  # type: ignore[return-value]


@inline
def linear_with_gradient_at(
    image: np.ndarray, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The value of `linear_at` and its derivatives along the three axes."""
    x0, x1, wx = cell(x, image.shape[0])
    y0, y1, wy = cell(y, image.shape[1])
    z0, z1, wz = cell(z, image.shape[2])
    da, db = image[x0, y0, z1] - image[x0, y0, z0], image[x0, y1, z1] - image[x0, y1, z0]
    dc, dd = image[x1, y0, z1] - image[x1, y0, z0], image[x1, y1, z1] - image[x1, y1, z0]
    a, b = image[x0, y0, z0] + wz * da, image[x0, y1, z0] + wz * db
    c, d = image[x1, y0, z0] + wz * dc, image[x1, y1, z0] + wz * dd
    near, far = a + wy * (b - a), c + wy * (d - c)
    near_dz, far_dz = da + wy * (db - da), dc + wy * (dd - dc)
    return (
        near + wx * (far - near),
        (far - near) * (x >= 0),
        (b - a + wx * (d - c - b + a)) * (y >= 0),
        (near_dz + wx * (far_dz - near_dz)) * (z >= 0),
    )


@inline
def _spline_taps(position: float, size: int) -> tuple[tuple, tuple]:
    position = min(max(position, 0.0), size - 1.0)
    low = int(position)
    t = np.float32(position - low)
    s, sixth, half = _ONE - t, np.float32(1 / 6), np.float32(0.5)
    first, last = s * s * s * sixth, t * t * t * sixth
    second = np.float32(2 / 3) - t * t * (_ONE - half * t)
    return (
        np.uint64(max(low - 1, 0)),
        np.uint64(low),
        np.uint64(min(low + 1, size - 1)),
        np.uint64(mirrored(low + 2, size)),
    ), (first, second, _ONE - first - second - last, last)


@inline
def spline_at(coefficients: np.ndarray, x: float, y: float, z: float) -> np.float32:
    xs, wx = _spline_taps(x, coefficients.shape[0])
    ys, wy = _spline_taps(y, coefficients.shape[1])
    zs, wz = _spline_taps(z, coefficients.shape[2])
    total = np.float32(0)
    for i in range(4):
        plane = np.float32(0)
        for j in range(4):
            plane += wy[j] * (
                wz[0] * coefficients[xs[i], ys[j], zs[0]]
                + wz[1] * coefficients[xs[i], ys[j], zs[1]]
                + wz[2] * coefficients[xs[i], ys[j], zs[2]]
                + wz[3] * coefficients[xs[i], ys[j], zs[3]]
            )
        total += wx[i] * plane
    return total


@inline
def is_inside(shape: tuple[int, ...], x: float, y: float, z: float) -> bool:
    """Whether a position lies within the outer faces of the outer voxels."""
    return (
        (min(x, y, z) >= -0.5)
        & (x <= shape[0] - 0.5)
        & (y <= shape[1] - 0.5)
        & (z <= shape[2] - 0.5)
    )


@inline
def moved(matrix: np.ndarray, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3],
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3],
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3],
    )


@kernel
def fill_grid(
    start: int,
    stop: int,
    image: np.ndarray,
    matrix: np.ndarray,
    spline: bool,
    extend: bool,
    out: np.ndarray,
) -> None:
    """Sample `image` at `matrix` times each index of `out`; beyond it only if `extend`."""
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y, z = moved(matrix, i, j, k)
                if extend or is_inside(image.shape, x, y, z):
                    if spline:
                        out[i, j, k] = spline_at(image, x, y, z)
                    else:
                        out[i, j, k] = linear_at(image, x, y, z)


@kernel
def fill_parallel_grid(
    start: int, stop: int, image: np.ndarray, matrix: np.ndarray, extend: bool, out: np.ndarray
) -> None:
    """A quicker linear `fill_grid` for a diagonal matrix: one axis at a time."""
    n_x, n_y, n_z = image.shape
    zs = matrix[2, 2] * np.arange(out.shape[2]) + matrix[2, 3]
    taps = [cell(z, n_z) for z in zs]
    plane, rows = np.empty(n_z, np.float32), np.empty((n_y, out.shape[2]), np.float32)
    seen_z = extend | ((zs >= -0.5) & (zs <= n_z - 0.5))
    for i in range(start, stop):
        x = matrix[0, 0] * i + matrix[0, 3]
        x0, x1, wx = cell(x, n_x)
        for y_index in range(n_y):
            near, far, row = image[x0, y_index], image[x1, y_index], rows[y_index]
            for k in range(n_z):
                plane[k] = near[k] + wx * (far[k] - near[k])
            for k, (z0, z1, wz) in enumerate(taps):
                row[k] = plane[z0] + wz * (plane[z1] - plane[z0])
        for j in range(out.shape[1]):
            y = matrix[1, 1] * j + matrix[1, 3]
            if extend or is_inside(image.shape, x, y, 0.0):
                y0, y1, wy = cell(y, n_y)
                near, far, row = rows[y0], rows[y1], out[i, j]
                for k in range(len(row)):
                    row[k] = near[k] + wy * (far[k] - near[k]) if seen_z[k] else row[k]


@kernel
def fill_coverage(
    start: int, stop: int, shape: tuple[int, ...], matrix: np.ndarray, out: np.ndarray
) -> None:
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                x, y, z = moved(matrix, i, j, k)
                out[i, j, k] = is_inside(shape, x, y, z)


@kernel
def fill_points(
    start: int,
    stop: int,
    image: np.ndarray,
    matrix: np.ndarray,
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    for index in range(start, stop):
        x, y, z = moved(matrix, points[index, 0], points[index, 1], points[index, 2])
        out[index] = linear_at(image, x, y, z)
