"""Operations on one 2D slice of a mask. Kernels are squares, in pixels."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from calvaria.image.components import label_components, largest_component

SAGITTAL, CORONAL, AXIAL = 0, 1, 2
_LEAST_BLOB = 16


def by_slice(
    operation: Callable[[np.ndarray], np.ndarray], mask: np.ndarray, axis: int
) -> np.ndarray:
    planes = np.ascontiguousarray(np.moveaxis(mask, axis, 0))
    return np.stack([operation(plane) if plane.any() else plane for plane in planes], axis)


def grow(plane: np.ndarray, size: int) -> np.ndarray:
    return ndimage.maximum_filter(plane, size)


def shrink(plane: np.ndarray, size: int) -> np.ndarray:
    return ndimage.minimum_filter(plane, size)


def blobs(plane: np.ndarray) -> np.ndarray:
    return label_components(plane[None], connectivity=6)[0]


def largest_blob(plane: np.ndarray) -> np.ndarray:
    """SEG_LARGEST_BLOB."""
    return largest_component(plane[None], connectivity=6)[0]


def three_blobs(plane: np.ndarray) -> np.ndarray:
    """SEG_FIND_THREE_BLOBS."""
    labels = blobs(plane)
    sizes = np.bincount(labels[plane], minlength=1)
    kept = np.zeros(len(sizes), bool)
    kept[np.argsort(sizes)[-3:]] = True
    return (kept & (sizes >= _LEAST_BLOB))[labels]


def without_holes(plane: np.ndarray) -> np.ndarray:
    return blobs(np.pad(~plane, 1, constant_values=True))[1:-1, 1:-1] != 1


def median(plane: np.ndarray) -> np.ndarray:
    """SPAM_SMOOTH_IMG: for a mask, the 3x3 median is the majority."""
    return ndimage.uniform_filter(plane.astype(np.float32), 3) > 0.5


def fill_convex(plane: np.ndarray) -> np.ndarray:
    """SEG_FILL_CONVEX: fill each row between its first and last pixel, then each column."""
    for axis in (1, 0):
        from_far_end = np.flip(np.logical_or.accumulate(np.flip(plane, axis), axis), axis)
        plane = np.logical_or.accumulate(plane, axis) & from_far_end
    return plane


def break_isthmus(plane: np.ndarray) -> np.ndarray:
    """SEG_BREAK_ISTHMUS."""
    return grow(shrink(plane, 5), 5)


def clean(plane: np.ndarray) -> np.ndarray:
    """SEG_CLEAN_IMG: an opening, and one more dilation."""
    return grow(shrink(plane, 3), 5)


def close_holes(plane: np.ndarray) -> np.ndarray:
    """SEG_FILL_HOLES: a closing of 7 pixels for each 96 of the brain's size."""
    extent = max(plane.any(axis=0).sum(), plane.any(axis=1).sum())
    size = 2 * round(3 * max(1, extent / 96)) + 1
    return shrink(grow(np.pad(plane, size), size), size)[size:-size, size:-size]
