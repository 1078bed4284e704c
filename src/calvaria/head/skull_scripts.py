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
    """ISS: the inside of the skull, peeled from a PD and drawn to its half-height."""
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
    """EISS: the closed brain with a layer of CSF, grown up to 2 mm through the meninges."""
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
    """OSS: 3 to 9 mm of dark voxels around the inner skull, drawn to the scalp's edge.

    `bone` and `scalp` are the intensities on either side of that edge.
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
