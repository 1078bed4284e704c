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
    """Wolters' PEELING: the brain with its sulci and ventricles, freed from the scalp.

    The script's EROSION_SPEC is read as a plain erosion, and its DILATION_SPEC as one that
    spreads through tissue only, a voxel at a time, so that it cannot jump the skull.

    Parameters
    ----------
    t1 : Volume
        A bias-corrected T1-weighted head.
    threshold : float, optional
        The lowest intensity of tissue, in the T1's unit. The script's own lets muscle through.
    erosion_mm : float
        How much is taken off before the bridges to the scalp are cut.
    inflation_mm : float
        How far the brain then grows back.

    Returns
    -------
    (x, y, z) ndarray of bool
        On the T1's grid.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> radii_mm = np.linalg.norm(np.indices((65, 65, 65)) - 32, axis=0)
    >>> layers = [radii_mm < 16.5, radii_mm < 22.5, radii_mm < 26.5]  # Brain, skull, scalp.
    >>> t1 = Volume(np.select(layers, [1.0, 0.05, 0.8]), np.eye(4))
    >>> peel(t1)[32, 32, [32, 56]].tolist()  # The middle, and the scalp.
    [True, False]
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
    """Wolters' GEN_BRAIN: the brain's tissue, less what hangs on by a thread.

    Parameters
    ----------
    tissue : (x, y, z) ndarray of bool
        The voxels as bright as grey or white matter.
    peeled : (x, y, z) ndarray of bool
        The result of `peel`.
    radius_mm : float
        Bridges that a ball of this radius does not fit into are cut.
    spacing_mm : float or three floats
        The size of a voxel, along all axes of the array or along each.

    Returns
    -------
    (x, y, z) ndarray of bool
        One piece, within both masks.

    Examples
    --------
    >>> radii_mm = np.linalg.norm(np.indices((65, 65, 65)) - 32, axis=0)
    >>> tissue = (radii_mm < 16) | (radii_mm > 22)  # Brain and scalp.
    >>> brain_mask(tissue, radii_mm < 24)[32, 32, [32, 55]].tolist()
    [True, False]
    """
    core = largest_component(erode(tissue & peeled, radius_mm, spacing_mm=spacing_mm))
    return dilate(core, radius_mm, spacing_mm=spacing_mm)
