"""Displacement fields in voxels, (3, x, y, z) float32: each maps an index p to p + u(p)."""

import numpy as np

from calvaria._compute import inline, kernel, over_rows
from calvaria._lanes import (
    N_LANES,
    counting_from,
    lanes_of,
    store,
    where,
)
from calvaria.image.filters import gauss
from calvaria.image.interpolation import (
    Point,
    as_source,
    is_inside,
    linear_at,
    load_vectors,
    moved,
)
from calvaria.registration.jacobians import least_jacobians

_MAX_UNFOLDING_ROUNDS = 200


def pull_back(
    image: np.ndarray, matrix: np.ndarray, outer: np.ndarray, inner: np.ndarray
) -> np.ndarray:
    """`image` at each voxel once moved by `inner`, then by `outer`, then by `matrix`."""
    out = np.empty(inner.shape[1:], np.float32)
    over_rows(_warp, len(out), as_source(image), matrix, outer, np.eye(4), inner, True, 0.0, out)
    return out


def warp_image(
    image: np.ndarray,
    to_image: np.ndarray,
    field: np.ndarray,
    to_field: np.ndarray,
    shape: tuple[int, ...],
    outside: float | None,
) -> np.ndarray:
    """`image` at each voxel of another grid, once moved by `to_field`, `field` and `to_image`."""
    out, unmoved = np.empty(shape, np.float32), np.empty((3, 0, 0, 0), np.float32)
    route = as_source(image), to_image, as_source(field), to_field, unmoved
    over_rows(_warp, len(out), *route, outside is None, float(outside or 0), out)
    return out


def compose(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The field that moves by `inner` and then by `outer`."""
    composed = np.empty_like(inner)
    over_rows(_compose, inner.shape[1], as_source(outer), inner, composed)
    return composed


def unfold(field: np.ndarray, min_jacobian: float) -> np.ndarray:
    """Smooth a field just where its Jacobian is below `min_jacobian`, until it nowhere is."""
    for attempt in range(_MAX_UNFOLDING_ROUNDS):
        squeezed = least_jacobians(field) < min_jacobian
        if not squeezed.any():
            return field
        blend = np.minimum(20 * gauss(squeezed, 1.0 + attempt / 10), 1)
        field = field + blend * (np.stack([gauss(part, 1.0) for part in field]) - field)
    raise RuntimeError("the deformation could not be unfolded")


@inline
def _shift_at(field: np.ndarray, point: Point) -> Point:
    return linear_at(field, 0, point), linear_at(field, 1, point), linear_at(field, 2, point)


@kernel
def _warp(
    start: int,
    stop: int,
    image: np.ndarray,
    to_image: np.ndarray,
    field: np.ndarray,
    to_field: np.ndarray,
    inner: np.ndarray,
    extend: bool,
    outside: float,
    out: np.ndarray,
) -> None:
    _, n_y, n_z = out.shape
    for row in range(start * n_y, stop * n_y):
        for k in range(0, n_z, N_LANES):
            x, y, z = moved(to_field, (lanes_of(row // n_y), lanes_of(row % n_y), counting_from(k)))
            if inner.size:
                u, v, w = load_vectors(inner, row * n_z + k, n_z - k)
                x, y, z = x + u, y + v, z + w
            u, v, w = _shift_at(field, (x, y, z))
            point = moved(to_image, (x + u, y + v, z + w))
            seen = is_inside(image.shape, point) + int(extend)
            store(out, row * n_z + k, n_z - k, where(seen, linear_at(image, 0, point), outside))


@kernel
def _compose(start: int, stop: int, outer: np.ndarray, inner: np.ndarray, out: np.ndarray) -> None:
    _, n_x, n_y, n_z = out.shape
    for row in range(start * n_y, stop * n_y):
        for k in range(0, n_z, N_LANES):
            shift = load_vectors(inner, row * n_z + k, n_z - k)
            point = (row // n_y + shift[0], row % n_y + shift[1], counting_from(k) + shift[2])
            for axis in range(3):
                both = shift[axis] + linear_at(outer, axis, point)
                store(out, (axis * n_x * n_y + row) * n_z + k, n_z - k, both)
