"""A second pass of the fluid, in which the skull exerts the force and the brain none.

The first pass follows the brain, whose edges are the strongest, and so draws the reference's
skull inwards around a shrunken one. A scan that is saturated at the darkest tissue beside the
skull has no such edges. It looks like a PD, and the reference's PD is fitted to it.

This pass only moves the skull outwards. Under bright marrow a scan's dark bone is a thin inner
table, on which correlation would centre the whole of the reference's skull.
"""

import numpy as np

from calvaria.contrast import Contrast
from calvaria.image.distance import signed_distance
from calvaria.image.filters import gauss, grey_opening
from calvaria.image.morphology import erode
from calvaria.image.resampling import resample, shrink
from calvaria.image.volume import Volume, bounding_box
from calvaria.reference.folder import Reference
from calvaria.registration.alignment import Alignment
from calvaria.registration.deformation import Deformation, warp
from calvaria.registration.fields import compose
from calvaria.registration.fluid import on_grid, register_fluid

_SPACING_MM = 2.0
_LEVELS_MM, _ITERATIONS = (4.0, 2.5), (10, 5)
# The force acts between these distances from the surface of the reference's brain.
_BAND_MM = (-8.0, 9.0)
_DEEP_MM = 10.0
_NORMALS_SIGMA_VOXELS = 1.5
# The darkest tissue beside the skull, in the deep brain's histogram: CSF, or cortex if CSF is
# bright. Saturating any lower would move the blurred edge into the bone.
_CSF_PERCENTILE, _CORTEX_PERCENTILE = 0.3, 80
# Saturating a little lower keeps noise and shading from darkening that tissue.
_SATURATION = 0.85
# CSF under this share of the brain's level is nulled. The edge would then be that of the noise.
_NULLED = 0.12


def refine_on_skull(
    scan: Volume,
    in_view: np.ndarray,
    contrast: Contrast,
    reference: Reference,
    alignment: Alignment,
    deformation: Deformation,
) -> Deformation:
    """`deformation`, continued until the reference's skull lies on that of an AC-PC `scan`.

    It is left as it is if the scan shows CSF no brighter than bone.
    """
    if contrast in (Contrast.FLAIR, Contrast.UNIT1):
        return deformation
    grid, transform = deformation.grid, alignment.to_head(reference)
    brain = warp(reference.brain_mask, deformation, grid, transform=transform).data > 0.5
    box = bounding_box(brain, int(_BAND_MM[1] / grid.spacing_mm.min()) + 2)
    grid, brain = grid.crop(box), brain[box]
    pd = warp(reference.pd, deformation, grid, transform=transform, outside=-1)
    seen = (resample(scan.with_data(in_view), grid, outside=None).data > 0.5) & (pd.data >= 0)
    seen = erode(seen, 4.0, spacing_mm=grid.spacing_mm)
    from_brain_mm = signed_distance(brain, spacing_mm=grid.spacing_mm, limit_mm=2 * _DEEP_MM)
    band = seen & (from_brain_mm > _BAND_MM[0]) & (from_brain_mm < _BAND_MM[1])
    deep = seen & (from_brain_mm < -_DEEP_MM)
    if not (band.any() and deep.any()):
        return deformation

    corners = np.rint(scan.grid.to_indices(grid.corners_mm[[0, -1]])).astype(int)
    near = scan.crop(tuple(slice(max(low - 2, 0), high + 3) for low, high in corners.T))
    percentile = _CSF_PERCENTILE if contrast.is_t1_weighted else _CORTEX_PERCENTILE
    darkest, median = np.percentile(
        resample(shrink(near, _SPACING_MM), grid).data[deep], [percentile, 50]
    )
    if not darkest > _NULLED * median > 0:
        return deformation
    # Saturating comes before shrinking, which would average a thin inner table away.
    fixed = resample(
        shrink(_saturated(near, _SATURATION * darkest), _SPACING_MM), grid, outside=None
    )
    # Marrow and dura would split the skull, which is one dark layer in the PD.
    fixed = fixed.with_data(grey_opening(fixed.data))
    moving = _saturated(pd, float(np.median(pd.data[deep])))
    rest = register_fluid(fixed, moving, mask=band, levels_mm=_LEVELS_MM, iterations=_ITERATIONS)
    outwards = Deformation(_outwards(on_grid(rest.deformation, grid), from_brain_mm), grid.affine)
    total = compose(deformation.displacement_voxels, on_grid(outwards, deformation.grid))
    return Deformation(total, deformation.affine)


def _outwards(field: np.ndarray, from_brain_mm: np.ndarray) -> np.ndarray:
    """A field less the part that looks away from the brain, and so draws the reference in."""
    normals = np.array(np.gradient(gauss(from_brain_mm, _NORMALS_SIGMA_VOXELS)))
    normals /= np.maximum(np.sqrt(np.square(normals).sum(axis=0)), 1e-3)
    return field - normals * np.maximum((field * normals).sum(axis=0), 0)


def _saturated(volume: Volume, level: float) -> Volume:
    scaled = volume.data / np.float32(level)
    return volume.with_data(np.clip(scaled, 0, 1, out=scaled))
