"""Carrying volumes from one grid to another.

A `transform` is a 4x4 matrix from the target's world coordinates to the source's.
"""

from typing import Literal

import numpy as np

from calvaria._compute import over_rows
from calvaria.image.filters import gauss
from calvaria.image.interpolation import (
    fill_coverage,
    fill_grid,
    fill_parallel_grid,
    fill_points,
    spline_coefficients,
)
from calvaria.image.volume import Grid, Volume

FWHM_PER_SIGMA = 2.3548


def resample(
    volume: Volume,
    grid: Grid,
    *,
    transform: np.ndarray | None = None,
    interpolation: Literal["linear", "bspline"] = "linear",
    outside: float | None = 0.0,
) -> Volume:
    """Interpolate a volume on another grid. It is not blurred first.

    Parameters
    ----------
    volume : Volume
        The 3D source.
    grid : Grid
        The target.
    transform : (4, 4) ndarray, optional
        From the target's RAS mm to the source's. By default they are the same.
    interpolation : {"linear", "bspline"}
        The B-spline is cubic.
    outside : float or None
        The value beyond the source's field of view. None takes the nearest voxel's.

    Returns
    -------
    Volume
        float32, on `grid`.

    Examples
    --------
    >>> from calvaria.image import Volume, resample
    >>> ramp = Volume(np.indices((4, 4, 4))[0] * 10.0, np.eye(4))
    >>> shift = np.eye(4)
    >>> shift[0, 3] = 0.75
    >>> resample(ramp, ramp.grid, transform=shift).data[:, 0, 0].tolist()
    [7.5, 17.5, 27.5, 0.0]
    """
    if interpolation not in ("linear", "bspline"):
        raise ValueError(f"interpolation must be 'linear' or 'bspline', not {interpolation!r}")
    spline = interpolation == "bspline"
    source = spline_coefficients(volume.data) if spline else np.ascontiguousarray(volume.data, "f4")
    result = np.full(grid.shape, outside or 0, np.float32)
    matrix = _index_matrix(volume.grid, grid, transform)
    if not spline and np.abs(matrix[:3, :3][~np.eye(3, dtype=bool)]).max() < 1e-6:
        over_rows(fill_parallel_grid, len(result), source, matrix, outside is None, result)
    else:
        over_rows(fill_grid, len(result), source, matrix, spline, outside is None, result)
    return Volume(result, grid.affine)


def coverage(source: Grid, grid: Grid, *, transform: np.ndarray | None = None) -> np.ndarray:
    """The voxels of `grid` that lie within the field of view of `source`."""
    covered = np.empty(grid.shape, bool)
    matrix = _index_matrix(source, grid, transform)
    over_rows(fill_coverage, len(covered), tuple(source.shape), matrix, covered)
    return covered


def sample(volume: Volume, points_mm: np.ndarray) -> np.ndarray:
    """Linear interpolation at (..., 3) points; beyond the volume, the nearest voxel."""
    points = np.ascontiguousarray(points_mm, np.float64).reshape(-1, 3)
    values = np.empty(len(points), np.float32)
    source = np.ascontiguousarray(volume.data, np.float32)
    over_rows(fill_points, len(points), source, np.linalg.inv(volume.affine), points, values)
    return values.reshape(points_mm.shape[:-1])


def blur_to(volume: Volume, resolution_mm: float) -> Volume:
    """Smooth each axis that is finer than `resolution_mm` down to it, against aliasing."""
    spacing = volume.spacing_mm
    sigma_mm = np.sqrt(np.maximum(resolution_mm**2 - spacing**2, 0)) / FWHM_PER_SIGMA
    return volume.with_data(gauss(volume.data, sigma_mm, spacing_mm=spacing))


def shrink(volume: Volume, spacing_mm: float) -> Volume:
    """The same field of view with voxels of about `spacing_mm`."""
    return resample(blur_to(volume, spacing_mm), volume.grid.with_spacing(spacing_mm), outside=None)


def shrink_to(volume: Volume, grid: Grid) -> Volume:
    """`resample` for a coarser grid, without aliasing."""
    return resample(blur_to(volume, grid.spacing_mm.mean()), grid)


def _index_matrix(source: Grid, target: Grid, transform: np.ndarray | None) -> np.ndarray:
    world = np.eye(4) if transform is None else transform
    return np.linalg.inv(source.affine) @ world @ target.affine
