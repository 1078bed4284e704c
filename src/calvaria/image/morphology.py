"""Binary morphology with a ball of a radius in mm, through the distance transform.

The edge of the array is the end of the field of view, not of the object: nothing is
eroded from there.
"""

import numpy as np

from calvaria.image.distance import reach_voxels, within
from calvaria.image.volume import Spacing, bounding_box, per_axis


def dilate(mask: np.ndarray, radius_mm: float, *, spacing_mm: Spacing = 1.0) -> np.ndarray:
    """The voxels at most `radius_mm` from `mask`."""
    mask = np.asarray(mask, bool)
    box = bounding_box(mask, reach_voxels(radius_mm, spacing_mm, mask.shape))
    dilated = np.zeros(mask.shape, bool)
    if mask[box].size:
        dilated[box] = within(mask[box], radius_mm, spacing_mm)
    return dilated


def erode(mask: np.ndarray, radius_mm: float, *, spacing_mm: Spacing = 1.0) -> np.ndarray:
    """The voxels of `mask` that are more than `radius_mm` from its background."""
    mask = np.asarray(mask, bool)
    box = bounding_box(mask, 1)
    eroded = np.zeros(mask.shape, bool)
    if mask[box].size:
        eroded[box] = ~within(~mask[box], radius_mm, spacing_mm)
    return eroded


def opening(mask: np.ndarray, radius_mm: float, *, spacing_mm: Spacing = 1.0) -> np.ndarray:
    """Erode, then dilate: removes the parts that the ball does not fit into."""
    return dilate(erode(mask, radius_mm, spacing_mm=spacing_mm), radius_mm, spacing_mm=spacing_mm)


def closing(mask: np.ndarray, radius_mm: float, *, spacing_mm: Spacing = 1.0) -> np.ndarray:
    """Dilate, then erode: fills the gaps that the ball does not fit into.

    The ball may leave the array, so the result does not cling to a nearby edge.
    """
    mask = np.asarray(mask, bool)
    box = bounding_box(mask)
    closed = np.zeros(mask.shape, bool)
    if mask[box].size:
        margins = [int(radius_mm / size) + 1 for size in per_axis(spacing_mm)]
        padded = np.pad(mask[box], [(margin, margin) for margin in margins])
        padded = ~within(~within(padded, radius_mm, spacing_mm), radius_mm, spacing_mm)
        closed[box] = padded[tuple(slice(margin, -margin) for margin in margins)]
    return closed


def smoothing(mask: np.ndarray, radius_mm: float, *, spacing_mm: Spacing = 1.0) -> np.ndarray:
    """Close, then open."""
    closed = closing(mask, radius_mm, spacing_mm=spacing_mm)
    return opening(closed, radius_mm, spacing_mm=spacing_mm)


def border(mask: np.ndarray) -> np.ndarray:
    """The voxels of `mask` that share a face with a background voxel."""
    mask = np.asarray(mask, bool)
    interior = mask.copy()
    for axis in range(3):
        inner, whole = np.moveaxis(interior, axis, 0), np.moveaxis(mask, axis, 0)
        inner[1:] &= whole[:-1]
        inner[:-1] &= whole[1:]
    return mask & ~interior
