"""Wolters' scripts for the brain, from a bias-corrected T1 and no atlas."""

import numpy as np

from calvaria.image.components import largest_component
from calvaria.image.filters import lee
from calvaria.image.morphology import closing, dilate, erode
from calvaria.image.volume import Spacing, Volume
from calvaria.intensity.clustering import isodata_centroids


def peel(
    t1: Volume,
    *,
    threshold: float | None = None,
    erosion_mm: float = 1.0,
    inflation_mm: float = 3.0,
) -> np.ndarray:
    """PEELING: the brain with its sulci and ventricles, freed from the scalp.

    The script's EROSION_SPEC is read as a plain erosion, and its DILATION_SPEC as one that
    spreads through tissue only, a voxel at a time, so that it cannot jump the skull.
    `threshold` replaces the script's own, which lets muscle through.
    """
    spacing = t1.spacing_mm
    dark, bright = isodata_centroids(t1.data[::2, ::2, ::2], 2)
    threshold = (dark + bright) / 2 if threshold is None else threshold
    tissue = lee(t1.data, (bright - dark) / 5, spacing_mm=spacing) > threshold
    thin = erode(tissue, erosion_mm, spacing_mm=spacing)
    # Choosing before the opening's dilation keeps that from joining the scalp on again.
    brain = dilate(largest_component(erode(thin, 3, spacing_mm=spacing)), 3, spacing_mm=spacing)
    for _ in range(max(1, round(inflation_mm / spacing.max()))):
        brain = dilate(brain, spacing.max(), spacing_mm=spacing) & tissue
    return closing(brain, 12, spacing_mm=spacing)


def brain_mask(
    tissue: np.ndarray, peeled: np.ndarray, *, radius_mm: float = 1.0, spacing_mm: Spacing = 1.0
) -> np.ndarray:
    """GEN_BRAIN: the grey and white `tissue` within `peeled`, less what hangs on by a thread."""
    core = largest_component(erode(tissue & peeled, radius_mm, spacing_mm=spacing_mm))
    return dilate(core, radius_mm, spacing_mm=spacing_mm)
