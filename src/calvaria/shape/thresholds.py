"""Thresholds between an object and its background."""

import numpy as np
from scipy import ndimage
from skimage import filters

from calvaria.errors import CalvariaError
from calvaria.image.resampling import resample
from calvaria.image.volume import Volume

# The share of the variance that lies between two classes: 0.64 for a bell, 0.75 for a ramp.
_BIMODAL = 0.8
_MAX_CONFUSION = 0.3


def global_threshold(image: np.ndarray) -> float:
    """Otsu's threshold, moved to half-way between the means of its two classes.

    Parameters
    ----------
    image : ndarray
        Intensities of any shape and unit.

    Returns
    -------
    float
        In the image's unit.

    Raises
    ------
    CalvariaError
        If all values are equal.

    Examples
    --------
    >>> global_threshold(np.array([9.0, 11.0, 49.0, 51.0]))
    30.0
    """
    if not image.size or image.min() == image.max():
        raise CalvariaError("The image has no contrast, so it has no threshold.")
    rough = filters.threshold_otsu(image.astype(np.float32).ravel())
    return float(image[image <= rough].mean() + image[image > rough].mean()) / 2


def two_seed_threshold(
    volume: Volume, object_mm: np.ndarray, background_mm: np.ndarray, *, radius_mm: float = 4.0
) -> tuple[float, bool]:
    """The threshold that misclassifies fewest voxels around two points.

    Parameters
    ----------
    volume : Volume
        Intensities in any unit.
    object_mm, background_mm : (3,) array_like
        A point in the object and one outside it, in the volume's RAS mm.
    radius_mm : float
        The reach of the voxels around each.

    Returns
    -------
    threshold : float
        In the image's unit.
    is_bright : bool
        Whether the object lies above it.

    Raises
    ------
    CalvariaError
        If a point is out of view, or the two have much the same intensities.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> cube = Volume(np.pad(np.full((10, 10, 10), 80.0), 10), np.eye(4))
    >>> two_seed_threshold(cube, (15, 15, 15), (4, 4, 4))
    (40.0, True)
    """
    inside, outside = (
        _around(volume, np.asarray(p, float), radius_mm) for p in (object_mm, background_mm)
    )
    is_bright = bool(inside.mean() > outside.mean())
    dark, bright = (outside, inside) if is_bright else (inside, outside)
    values = np.unique(np.concatenate([dark, bright]))
    cuts = (values[1:] + values[:-1]) / 2
    errors = len(dark) - np.searchsorted(dark, cuts) + np.searchsorted(bright, cuts)
    if not cuts.size or errors.min() > _MAX_CONFUSION * (len(dark) + len(bright)):
        raise CalvariaError("The two seeds have much the same intensities. Move one of them.")
    return float(np.median(cuts[errors == errors.min()])), is_bright


def adaptive_threshold(volume: Volume, *, block_mm: float = 32.0) -> np.ndarray:
    """A threshold for each voxel, from blocks that overlap by half.

    A block whose histogram has one peak takes the threshold of the nearest that has two.

    Parameters
    ----------
    volume : Volume
        An image of two classes, whose brightness may drift.
    block_mm : float
        The edge of a block.

    Returns
    -------
    (x, y, z) ndarray of float32
        In the image's unit, on its grid.

    Raises
    ------
    CalvariaError
        If no block shows two classes.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> x, y, _ = np.indices((40, 12, 12))
    >>> shaded = Volume((1.0 + y % 2) * np.exp(x / 30), np.eye(4))
    >>> np.array_equal(shaded.data > adaptive_threshold(shaded, block_mm=8), y % 2 == 1)
    True
    """
    grid = volume.grid.with_spacing(block_mm / 2)
    pitch = np.array(volume.data.shape) / grid.shape
    thresholds = np.full(grid.shape, np.nan)
    for block in np.ndindex(grid.shape):
        low, high = (np.rint((np.array(block) + side) * pitch).astype(int) for side in (-0.5, 1.5))
        values = volume.data[tuple(map(slice, low.clip(0), high))].astype(np.float64)
        if values.size and values.min() < values.max():
            threshold = global_threshold(values)
            classes = values[values > threshold], values[values <= threshold]
            if (
                1 - sum(own.var() * own.size for own in classes) / (values.var() * values.size)
                > _BIMODAL
            ):
                thresholds[block] = threshold
    if np.isnan(thresholds).all():
        raise CalvariaError("No part of the image shows two classes. Try larger blocks.")
    nearest = ndimage.distance_transform_edt(np.isnan(thresholds), None, False, True)
    return resample(Volume(thresholds[tuple(nearest)], grid.affine), volume.grid, outside=None).data


def _around(volume: Volume, point_mm: np.ndarray, radius_mm: float) -> np.ndarray:
    if not volume.grid.contains(point_mm):
        raise CalvariaError(
            f"The seed {point_mm.tolist()} is outside the image. Give it in RAS mm."
        )
    centre, reach = volume.grid.to_indices(point_mm), radius_mm / volume.spacing_mm + 1
    near = volume.crop(
        tuple(map(slice, (centre - reach).clip(0).astype(int), (centre + reach + 1).astype(int)))
    )
    points_mm = near.grid.to_world(np.moveaxis(np.indices(near.data.shape), 0, -1))
    distances_mm = np.linalg.norm(points_mm - point_mm, axis=-1)
    return np.sort(near.data[distances_mm <= max(radius_mm, distances_mm.min())])
