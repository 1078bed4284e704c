"""Wolters' scripts for the skull: ISS, EISS and OSS. The images are bias-corrected."""

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.image.components import fill_holes, largest_component
from calvaria.image.morphology import closing, dilate, erode, smoothing
from calvaria.image.regions import MarkedImage, grow_region
from calvaria.image.volume import Volume
from calvaria.intensity.clustering import isodata_centroids
from calvaria.mesh.deforming import deform
from calvaria.mesh.filling import fill

_N_VERTICES = 8000


def inner_skull_from_pd(pd: Volume) -> np.ndarray:
    """Wolters' ISS: the inside of the skull, peeled from a PD and drawn to its half-height.

    Parameters
    ----------
    pd : Volume
        A bias-corrected PD-weighted head, in any unit.

    Returns
    -------
    (x, y, z) ndarray of bool
        On the PD's grid.

    Raises
    ------
    CalvariaError
        If the image shows no cavity.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> radii_mm = np.linalg.norm(np.indices((65, 65, 65)) - 32, axis=0)
    >>> layers = [radii_mm < 16.5, radii_mm < 22.5, radii_mm < 24.5]  # Cavity, skull, scalp.
    >>> pd = Volume(np.select(layers, [1.0, 0.05, 0.8]), np.eye(4))
    >>> int(inner_skull_from_pd(pd)[32, 32, 33:].sum())
    16
    """
    spacing = pd.spacing_mm
    dark, bright = isodata_centroids(pd.data[::2, ::2, ::2], 2)
    tissue = largest_component(pd.data > (dark + bright) / 2)
    core = largest_component(erode(tissue, 6, spacing_mm=spacing))
    if not core.any():
        raise CalvariaError("The PD image shows no cranial cavity. Check that it is PD-weighted.")
    # Muscle lowers the bright centroid, so peel once more at the brain's own half-height.
    bright = np.median(pd.data[core])
    tissue &= pd.data > (dark + bright) / 2
    core = largest_component(erode(tissue, 6, spacing_mm=spacing))
    peeled = fill_holes(largest_component(tissue & dilate(core, 8, spacing_mm=spacing)))
    # Few steps: muscle is as bright as the cavity, and would draw the surface on for ever.
    return fill(deform(pd, peeled, _N_VERTICES, bright, dark, n_steps=4), pd.grid)


def estimate_inner_skull(
    t1: Volume,
    brain: np.ndarray,
    meninges_range: tuple[float, float],
    *,
    closing_mm: float = 12.0,
    csf_mm: float = 1.0,
) -> np.ndarray:
    """Wolters' EISS: the closed brain with a layer of CSF, grown up to 2 mm through the meninges.

    Parameters
    ----------
    t1 : Volume
        A bias-corrected T1-weighted head.
    brain : (x, y, z) ndarray of bool
        Its brain mask.
    meninges_range : (float, float)
        The lowest and highest intensity of the meninges, in the T1's unit.
    closing_mm : float
        The radius of the ball that closes the sulci.
    csf_mm : float
        The least thickness of CSF around the brain.

    Returns
    -------
    (x, y, z) ndarray of bool
        The inside of the skull, on the T1's grid.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> radii_mm = np.linalg.norm(np.indices((65, 65, 65)) - 32, axis=0)
    >>> t1 = Volume(np.select([radii_mm < 23, radii_mm < 26], [1.0, 0.3]), np.eye(4))
    >>> inside = estimate_inner_skull(t1, radii_mm < 23, (0.2, 0.7))
    >>> inside[32, 32, [56, 59]].tolist()  # Meninges, and bone.
    [True, False]
    """
    spacing = t1.spacing_mm
    least = dilate(closing(brain, closing_mm, spacing_mm=spacing), csf_mm, spacing_mm=spacing)
    least = fill_holes(least)
    most = dilate(least, 2, spacing_mm=spacing)
    marked = MarkedImage.unmarked(t1.data).mark_pass(least).mark_stop(~most)
    meninges = grow_region(marked, *meninges_range, spacing_mm=spacing)
    # The script's smoothing closes by 20 mm, which would fill in the skull base's ridges.
    return (smoothing(meninges, 20, spacing_mm=spacing) & most) | least


def outer_skull_from_t1(
    t1: Volume,
    inner_skull: np.ndarray,
    head: np.ndarray,
    bone: float,
    scalp: float,
    *,
    elastic_mm: float = 1.5,
) -> np.ndarray:
    """Wolters' OSS: 3 to 9 mm of dark voxels around the inner skull, drawn to the scalp's edge.

    Parameters
    ----------
    t1 : Volume
        A bias-corrected T1-weighted head.
    inner_skull, head : (x, y, z) ndarray of bool
        The inside of the skull, and of the skin.
    bone, scalp : float
        The intensities on either side of that edge, in the T1's unit.
    elastic_mm : float
        Growth does not pass a gap that a ball of this radius does not fit into.

    Returns
    -------
    (x, y, z) ndarray of bool
        The skull and all within it, on the T1's grid.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> radii_mm = np.linalg.norm(np.indices((65, 65, 65)) - 32, axis=0)
    >>> layers = [radii_mm < 16.5, radii_mm < 22.5, radii_mm < 26.5]  # Brain, skull, scalp.
    >>> t1 = Volume(np.select(layers, [1.0, 0.05, 0.8]), np.eye(4))
    >>> skull = outer_skull_from_t1(t1, radii_mm < 16.5, radii_mm < 26.5, 0.05, 0.8)
    >>> int(skull[32, 32, 33:].sum())
    22
    """
    spacing = t1.spacing_mm
    least = dilate(inner_skull, 3, spacing_mm=spacing)
    most = dilate(least, 6, spacing_mm=spacing) & head
    marked = MarkedImage.unmarked(t1.data).mark_pass(least).mark_stop(~most & ~least)
    dark = grow_region(
        marked, -np.inf, (bone + scalp) / 2, elastic_mm=elastic_mm, spacing_mm=spacing
    )
    start = smoothing(dark, 6, spacing_mm=spacing) | least
    # Few steps: air is as dark as bone.
    return fill(deform(t1, start, _N_VERTICES, bone, scalp, n_steps=8), t1.grid) | inner_skull
