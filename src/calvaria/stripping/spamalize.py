"""SPAMALIZE's BrainStripper, on an upright 1 mm grid that ends below the cerebellum."""

import numpy as np

from calvaria.image.components import label_components, large_components
from calvaria.image.morphology import dilate, erode
from calvaria.image.volume import bounding_box
from calvaria.stripping.planes import (
    AXIAL,
    CORONAL,
    SAGITTAL,
    break_isthmus,
    by_slice,
    clean,
    close_holes,
    fill_convex,
    grow,
    largest_blob,
    median,
    three_blobs,
    without_holes,
)

_REGROWTH_STEPS = 5
_BRIDGE_MM = 2.0


def brain_stripper(tissue: np.ndarray, core: np.ndarray) -> np.ndarray:
    """Steps III to VI, from the voxels between the two thresholds of steps I and II.

    `core` is known to be brain. In some slices the largest blob is the neck's muscle.
    """
    tissue = by_slice(median, tissue, AXIAL)
    tissue &= _axial_column(tissue)[..., None]
    box = bounding_box(tissue, 4)
    mask = np.zeros(tissue.shape, bool)
    if tissue.any():
        brain = _joined_to(_prune(_largest_blobs(tissue[box])), core[box])
        mask[box] = _recover(brain, tissue[box])
    return mask


def _axial_column(tissue: np.ndarray) -> np.ndarray:
    """Step III: the brain's outline seen from above, from the central quarter of the slices."""
    n_slices = tissue.shape[2]
    central = tissue[..., 3 * n_slices // 8 : 5 * n_slices // 8 + 1]
    # The dome's scalp overhangs the brain, so it must go before the slices are summed.
    brain = by_slice(lambda plane: three_blobs(break_isthmus(plane)), central, AXIAL)
    outline = _hemispheres(brain).any(axis=2)
    return grow(fill_convex(np.asarray(outline)), 7)


def _largest_blobs(tissue: np.ndarray) -> np.ndarray:
    """Step IV. Each view finds what the other misses."""

    def largest(plane: np.ndarray) -> np.ndarray:
        return grow(largest_blob(break_isthmus(plane)), 5) & plane

    return by_slice(largest, tissue, CORONAL) | by_slice(largest, tissue, SAGITTAL)


def _prune(mask: np.ndarray) -> np.ndarray:
    """Step V."""
    for axis in (AXIAL, CORONAL, SAGITTAL):
        mask = by_slice(three_blobs, mask, axis)
    return _hemispheres(mask)


def _joined_to(mask: np.ndarray, core: np.ndarray) -> np.ndarray:
    """Without what hangs on to `core` by a thin bridge, or not at all."""
    pieces = label_components(erode(mask, _BRIDGE_MM), connectivity=6)
    kept = np.bincount(pieces[core], minlength=pieces.max() + 1) > 0
    kept[0] = False
    return dilate(kept[pieces], 3 * _BRIDGE_MM) & mask


def _recover(mask: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Step VI. Each view starts from the same mask, so that none grows on another's growth."""
    views = [
        by_slice(lambda plane: clean(close_holes(plane)), mask, axis)
        for axis in (CORONAL, SAGITTAL, AXIAL)
    ]
    found = _hemispheres(np.any(views, axis=0) & tissue)
    # Thin gyri and folia, which breaking the isthmuses took, grow back through tissue alone.
    for _ in range(_REGROWTH_STEPS):
        found = dilate(found, 1.5) & tissue
    return by_slice(lambda plane: without_holes(close_holes(plane)), found, AXIAL)


def _hemispheres(mask: np.ndarray) -> np.ndarray:
    """The largest piece, and any half its size: a thin corpus callosum may have been broken."""
    return large_components(mask, 1 / 2, connectivity=6)
