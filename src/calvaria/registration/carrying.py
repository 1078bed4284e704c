"""Fitting the reference head to an aligned T1, and carrying its volumes over."""

from typing import Any

import numpy as np

from calvaria._compute import together
from calvaria.contrast import Contrast
from calvaria.errors import CalvariaError
from calvaria.image.distance import distance_to
from calvaria.image.morphology import erode
from calvaria.image.resampling import resample, shrink
from calvaria.image.volume import Volume, bounding_box, transform_points
from calvaria.reference.folder import Reference
from calvaria.registration.alignment import Alignment
from calvaria.registration.appearance import reference_in
from calvaria.registration.deformation import Deformation, warp
from calvaria.registration.fluid import FluidResult, register_fluid

# The skull and scalp exert force; the face and neck, which vary freely, do not.
_FORCE_REACH_MM = 22.0
_FREE_FLUID_MM = 4.0
_WHITE_MATTER_PERCENTILE = 85
# Fat differs most between scanners, so it counts as no brighter than this.
_BRIGHTEST = 1.0


def register_reference(
    t1: Volume,
    in_view: np.ndarray,
    reference: Reference,
    alignment: Alignment,
    *,
    contrast: Contrast = Contrast.T1W,
    **fluid_options: Any,
) -> FluidResult:
    """Deform the reference T1 onto a T1 on the AC-PC grid that has data where `in_view`."""
    transform = alignment.to_head(reference)
    coarse_grid = t1.grid.with_spacing(2.0)
    brain = resample(reference.brain_mask, coarse_grid, transform=transform).data > 0.5
    from_brain_mm = distance_to(brain, spacing_mm=2.0, limit_mm=2 * _FORCE_REACH_MM)
    # The end of the data is an edge that the reference does not have.
    seen = resample(t1.with_data(in_view), coarse_grid, outside=None).data > 0.5
    head = reference_in(reference, contrast)
    seen &= resample(head, coarse_grid, transform=transform, outside=-1).data >= 0
    seen = erode(seen, 4.0, spacing_mm=2.0)
    if not (brain & seen).any():
        raise CalvariaError("The scan shows too little of the brain. Give a whole-head scan.")
    box = bounding_box(from_brain_mm < _FORCE_REACH_MM + _FREE_FLUID_MM)
    fixed, moving = together(
        lambda: _white_scale(shrink(t1, 2.0), brain & seen).crop(box),
        lambda: _white_scale(head, reference.brain_mask.data),
    )
    mask = (seen & (from_brain_mm < _FORCE_REACH_MM))[box]
    return register_fluid(fixed, moving, transform=transform, mask=mask, **fluid_options)


def artificial_pd(reference: Reference, alignment: Alignment, deformation: Deformation) -> Volume:
    """The reference PD on the AC-PC grid, carried by the field that fits its T1.

    It is negative where the reference has no data.
    """
    transform = alignment.to_head(reference)
    return warp(reference.pd, deformation, alignment.grid, transform=transform, outside=-1)


def foramen_magnum(reference: Reference, alignment: Alignment, inverse: Deformation) -> np.ndarray:
    """The subject's basion and opisthion in AC-PC space, (2, 3)."""
    landmarks_mm = np.array([reference.basion_mm, reference.opisthion_mm])
    return inverse.apply(
        transform_points(np.linalg.inv(alignment.to_head(reference)), landmarks_mm)
    )


def _white_scale(t1: Volume, brain: np.ndarray) -> Volume:
    white = np.float32(np.percentile(t1.data[brain], _WHITE_MATTER_PERCENTILE))
    return t1.with_data(np.clip(t1.data / white, 0, _BRIGHTEST))
