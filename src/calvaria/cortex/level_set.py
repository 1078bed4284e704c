"""The topology-preserving geometric deformable model, TGDM (Han, Xu & Prince 2003).

A level set, negative inside, moves outwards at the speed 2u - 1 less its mean curvature
times a weight. Only a narrow band is updated, and a voxel changes sign only if it is simple.
"""

import numpy as np

from calvaria._compute import kernel, over_rows
from calvaria.cortex.simple_points import grow_ball, is_simple, neighbour_strides, simple_table
from calvaria.errors import CalvariaError
from calvaria.image.distance import signed_distance
from calvaria.image.filters import gauss
from calvaria.image.volume import Volume
from calvaria.mesh.extraction import extract
from calvaria.mesh.surface import Surface

_BAND_VOXELS = 2.5
_TIME_STEP = 0.4
_STEPS_PER_BAND = 6
_MAX_BANDS = 60
# The front is still when fewer than this share of the band changed sides.
_STILL = 2e-3
_HELD = np.float32(0.05)
_MARGIN = 4


def tgdm(
    membership: Volume, *, start: np.ndarray | None = None, curvature_weight: float = 0.02
) -> Surface:
    """The surface where a `membership` with cubic voxels is one half, with `start`'s topology.

    By default the start is a ball grown through the deepest voxels, so the surface is a
    sphere however many handles the membership has.

    Parameters
    ----------
    membership : Volume
        From 0 outside to 1 inside.
    start : ndarray of bool, optional
        The voxels inside the first front, on the membership's grid.
    curvature_weight : float
        How strongly mean curvature, in 1/voxel, holds the front back.

    Returns
    -------
    Surface
        Closed and free of self-intersection, in the membership's RAS mm.

    Raises
    ------
    CalvariaError
        If the membership is nowhere above one half.

    References
    ----------
    Han X, Xu C, Prince JL (2003). IEEE Transactions on Pattern Analysis and Machine
    Intelligence 25.

    Examples
    --------
    A ring is cut once, and so becomes a sphere in topology.

    >>> from calvaria.mesh import euler_characteristic
    >>> x, y, z = np.indices((24, 24, 12)) - np.reshape([12, 12, 6], (3, 1, 1, 1))
    >>> ring = np.clip(3.5 - np.hypot(np.hypot(x, y) - 7, z), 0, 1)
    >>> euler_characteristic(tgdm(Volume(ring, np.eye(4))))
    2
    """
    speed = 2 * np.pad(membership.data.astype(np.float32), _MARGIN) - 1
    if not (speed > 0).any():
        raise CalvariaError("There is no white matter to fit a surface to. Look at the tissues.")
    if start is None:
        inside = grow_ball(gauss(speed + 1, 1.0) * (speed > 0))
    else:
        inside = np.pad(np.asarray(start, bool), _MARGIN)
    strides = neighbour_strides(speed.shape)
    interior = np.pad(np.ones(np.array(speed.shape) - 2, bool), 1)
    level = signed_distance(inside, limit_mm=_BAND_VOXELS)
    for _ in range(_MAX_BANDS):
        before = inside.copy()
        # Voxels next to the front keep their values, or a slow front would never arrive.
        distance = signed_distance(inside, limit_mm=_BAND_VOXELS)
        level = np.where(np.abs(distance) < 1.5, level.clip(-1.5, 1.5), distance)
        band = np.flatnonzero((np.abs(level) < _BAND_VOXELS) & interior)
        values, moved = level.reshape(-1), np.empty(len(band), np.float32)
        for _ in range(_STEPS_PER_BAND):
            over_rows(_step, len(band), level, speed.reshape(-1), band, curvature_weight, moved)
            _accept(values, inside.reshape(-1), band, moved, strides, simple_table())
        if np.count_nonzero(inside != before) <= _STILL * len(band):
            break
    affine = membership.affine.copy()
    affine[:3, 3] = membership.grid.to_world(np.full(3, -_MARGIN))
    # The sides are the level set's. Between two voxels, the speed's zero is where it rests.
    size = np.maximum(
        np.abs(speed), _HELD, where=inside == (speed > 0), out=np.full_like(speed, _HELD)
    )
    return extract(Volume(np.where(inside, size, -size), affine), 0.0)


@kernel
def _step(
    start: int,
    stop: int,
    level: np.ndarray,
    speed: np.ndarray,
    band: np.ndarray,
    curvature_weight: float,
    out: np.ndarray,
) -> None:
    f = level.reshape(-1)
    x, y, z = level.shape[1] * level.shape[2], level.shape[2], 1
    for index in range(start, stop):
        at = band[index]
        outward, upwind = np.sign(speed[at]), 0.0
        for stride in (x, y, z):
            upwind += (
                max(outward * (f[at] - f[at - stride]), outward * (f[at] - f[at + stride]), 0) ** 2
            )
        bending = slope = 0.0
        for a, b in ((x, y), (y, z), (z, x)):
            fa, fb = (f[at + a] - f[at - a]) / 2, (f[at + b] - f[at - b]) / 2
            faa, fbb = f[at + a] + f[at - a] - 2 * f[at], f[at + b] + f[at - b] - 2 * f[at]
            fab = (f[at + a + b] + f[at - a - b] - f[at + a - b] - f[at - a + b]) / 4
            bending += faa * fb * fb + fbb * fa * fa - 2 * fa * fb * fab
            slope += fa * fa
        rate = curvature_weight * bending / (2 * slope + 1e-6) - speed[at] * np.sqrt(upwind)
        out[index] = f[at] + _TIME_STEP * rate


@kernel
def _accept(
    level: np.ndarray,
    inside: np.ndarray,
    band: np.ndarray,
    moved: np.ndarray,
    strides: np.ndarray,
    table: np.ndarray,
) -> None:
    for index, voxel in enumerate(band):
        if (moved[index] <= 0) == inside[voxel]:
            level[voxel] = moved[index]
        elif is_simple(inside, voxel, strides, table):
            level[voxel], inside[voxel] = moved[index], not inside[voxel]
        else:
            level[voxel] = -_HELD if inside[voxel] else _HELD
