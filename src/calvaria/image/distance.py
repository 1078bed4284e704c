"""Exact Euclidean distance transforms.

The squared distance separates into one minimum per axis. Taking each minimum over
whole rows vectorises, and a limit on the distance bounds the rows to visit.
"""

import numpy as np

from calvaria._compute import inline, kernel, over_rows
from calvaria.image.bits import dilate_packed
from calvaria.image.volume import Spacing, bounding_box, per_axis

_FAR = np.float32(1e30)
# A voxel at exactly the radius belongs to the ball, whatever the rounding.
_RADIUS_SLACK = 1 + 1e-5
# Packed bits take a pass for each voxel of the ball's cross-section. Beyond this, distances win.
_MAX_PACKED_QUARTER = 300


def distance_to(
    mask: np.ndarray, *, spacing_mm: Spacing = 1.0, limit_mm: float = np.inf
) -> np.ndarray:
    """The Euclidean distance from each voxel to a mask.

    Parameters
    ----------
    mask : (x, y, z) ndarray of bool
        The object.
    spacing_mm : float or three floats
        The size of a voxel, along all axes of the array or along each.
    limit_mm : float
        Greater distances come back as this. A small limit is much faster.

    Returns
    -------
    (x, y, z) ndarray of float32
        In mm, from centre to centre, and 0 inside the mask.

    Examples
    --------
    >>> point = np.pad([[[True]]], 2)
    >>> distance_to(point, spacing_mm=(1, 1, 3), limit_mm=5)[2, 2].tolist()
    [5.0, 3.0, 0.0, 3.0, 5.0]
    """
    mask = np.asarray(mask, bool)
    distance = np.full(mask.shape, limit_mm, np.float32)
    box = bounding_box(mask, reach_voxels(limit_mm, spacing_mm, mask.shape))
    if mask[box].size:
        squared = _squared_distance_to(mask[box], spacing_mm, limit_mm)
        np.minimum(np.sqrt(squared, out=squared), np.float32(limit_mm), out=distance[box])
    return distance


def signed_distance(
    mask: np.ndarray, *, spacing_mm: Spacing = 1.0, limit_mm: float = np.inf
) -> np.ndarray:
    """The distance to a mask's surface, which lies half a voxel beyond its outermost centres.

    Parameters
    ----------
    mask : (x, y, z) ndarray of bool
        The object.
    spacing_mm : float or three floats
        The size of a voxel, along all axes of the array or along each.
    limit_mm : float
        Greater distances come back as this, with their sign. A small limit is much faster.

    Returns
    -------
    (x, y, z) ndarray of float32
        In mm, and negative inside. The half voxel is that of the shortest edge.

    Examples
    --------
    >>> cube = np.pad(np.ones((3, 3, 3), bool), 2)
    >>> signed_distance(cube)[3, 3].tolist()
    [1.5, 0.5, -0.5, -1.5, -0.5, 0.5, 1.5]
    """
    mask = np.asarray(mask, bool)
    half_voxel_mm = np.float32(per_axis(spacing_mm).min() / 2)
    limit_mm += float(half_voxel_mm)
    outside = distance_to(mask, spacing_mm=spacing_mm, limit_mm=limit_mm)
    inside = distance_to(~mask, spacing_mm=spacing_mm, limit_mm=limit_mm)
    return np.where(mask, half_voxel_mm - inside, outside - half_voxel_mm)


def reach_voxels(radius_mm: float, spacing_mm: Spacing, shape: tuple[int, ...]) -> np.ndarray:
    """How many voxels a radius spans along each axis, at most the array's size."""
    if radius_mm < 0:
        raise ValueError(f"a radius cannot be negative: {radius_mm} mm")
    return np.minimum(radius_mm / per_axis(spacing_mm) + 1e-6, shape).astype(np.int64)


def within(mask: np.ndarray, radius_mm: float, spacing_mm: Spacing) -> np.ndarray:
    """The voxels at most `radius_mm` from `mask`."""
    x, y, z = _step_costs(mask.shape, spacing_mm, radius_mm)
    limit = np.float32(radius_mm**2 * _RADIUS_SLACK)
    if len(x) * len(y) > _MAX_PACKED_QUARTER:
        return _squared_distance_to(mask, spacing_mm, radius_mm) <= limit
    ball = z + y[:, None] + x[:, None, None] <= limit
    return dilate_packed(mask, ball.sum(axis=2) - 1)


def _step_costs(shape: tuple[int, ...], spacing_mm: Spacing, limit_mm: float) -> list[np.ndarray]:
    """For each axis, the squared lengths of 0, 1 and more steps, up to the limit."""
    spacing = per_axis(spacing_mm)
    reach = reach_voxels(limit_mm, spacing, shape)
    return [np.square(np.arange(reach[axis] + 1) * spacing[axis], dtype="f4") for axis in range(3)]


def _squared_distance_to(mask: np.ndarray, spacing_mm: Spacing, limit_mm: float) -> np.ndarray:
    """Exact up to `limit_mm`, and some larger value beyond it."""
    x, y, z = _step_costs(mask.shape, spacing_mm, limit_mm)
    in_plane = np.empty(mask.shape, np.float32)
    over_rows(_within_planes, len(mask), np.ascontiguousarray(mask), y, z, in_plane)
    squared = np.empty((len(mask), in_plane[0].size), np.float32)
    over_rows(_across_planes, len(mask), in_plane.reshape(squared.shape), x, squared)
    return squared.reshape(mask.shape)


@kernel
def _within_planes(
    start: int, stop: int, mask: np.ndarray, cost_y: np.ndarray, cost_z: np.ndarray, out: np.ndarray
) -> None:
    _, n_y, n_z = mask.shape
    reach = len(cost_z) - 1
    padded = np.full(n_z + 2 * reach, _FAR, np.float32)
    centre = padded[reach:]
    plane = np.empty((n_y, n_z), np.float32)
    for x in range(start, stop):
        for y in range(n_y):
            row, flags = plane[y], mask[x, y]
            count = 0
            for z in range(n_z):
                count += flags[z]
                row[z] = centre[z] = np.float32(0) if flags[z] else _FAR
            if count == 0 or count == n_z:
                continue
            for step in range(1, reach + 1):
                before, after, cost = padded[reach - step :], padded[reach + step :], cost_z[step]
                for z in range(n_z):
                    row[z] = min(row[z], min(before[z], after[z]) + cost)
        _across_rows(0, n_y, plane, cost_y, out[x])


@kernel
def _across_planes(
    start: int, stop: int, rows: np.ndarray, costs: np.ndarray, out: np.ndarray
) -> None:
    _across_rows(start, stop, rows, costs, out)


@inline
def _across_rows(
    start: int, stop: int, rows: np.ndarray, costs: np.ndarray, out: np.ndarray
) -> None:
    n_rows, length = rows.shape
    for index in range(start, stop):
        own, target = rows[index], out[index]
        for z in range(length):
            target[z] = own[z]
        for step in range(1, len(costs)):
            # A clamped row is nearer than its cost says, so it never wins wrongly.
            before, after = rows[max(index - step, 0)], rows[min(index + step, n_rows - 1)]
            cost = costs[step]
            for z in range(length):
                target[z] = min(target[z], min(before[z], after[z]) + cost)
