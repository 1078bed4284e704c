"""What a T1 shows inside a rough cavity: the tissues' intensities and the brain.

Volumes are on the 1 mm AC-PC grid, with white matter at an intensity of 1.
"""

from dataclasses import dataclass

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.image.components import largest_component
from calvaria.image.filters import gauss
from calvaria.image.morphology import closing, dilate, erode
from calvaria.image.resampling import FWHM_PER_SIGMA
from calvaria.image.volume import Volume, bounding_box
from calvaria.intensity.adaptive import fit_bias_field

_CLEAR_OF_SKULL_MM = 3.0
_DEEP_MM = 12.0
# The darkest millilitre of the deep brain is ventricle even in the young.
_VENTRICLE_PERCENTILE = 0.1
# Averaging to this evens out noise, and the ringing of a coarse scan's interpolation.
_CSF_RESOLUTION_MM = 2.5
# Sulci are narrow, so all but their darkest spots are mixed with cortex.
_SULCUS_PERCENTILE = 0.01
# The sulci of the convexity: this deep, above this level, and clear of the falx.
_SULCUS_MM, _CONVEXITY_ABOVE_AC_MM, _FALX_MM = 10.0, 25.0, 4.0
# The rough cavity is surest at the skull base, where muscle lies closest to the brain.
_VAULT_REACH_MM, _BASE_REACH_MM = 8.0, 2.0
_BASE_BELOW_AC_MM = 20.0
_FAT = 1.3
_WHITE_PERCENTILE = 90


@dataclass(frozen=True)
class TissueLevels:
    """Intensities relative to white matter.

    `dark` is AFCM's first centroid, which partial volume lifts above pure `csf`.
    """

    csf: float
    dark: float
    grey: float


def fit_brain_field(
    t1: Volume, cavity: np.ndarray, *, first_order_mm: float = 2.0, second_order_mm: float = 10.0
) -> tuple[Volume, np.ndarray]:
    """AFCM on CSF, grey and white matter alone, which can follow a finer field.

    Returns the field that brings white matter to 1, and the centroids on that scale.
    """
    inside = erode(cavity, _CLEAR_OF_SKULL_MM)
    if inside.any():
        # Enhanced vessels, or fat that the cavity has leaked into, would take the brightest class.
        inside &= t1.data < _FAT * np.percentile(t1.data[inside][::8], _WHITE_PERCENTILE)
    field, centroids = fit_bias_field(
        t1,
        3,
        mask=inside,
        first_order_mm=first_order_mm,
        second_order_mm=second_order_mm,
    )
    return field.with_data(field.data * centroids[2]), centroids / centroids[2]


def tissue_levels(
    t1: np.ndarray, cavity: np.ndarray, centroids: np.ndarray, voxel_mm: np.ndarray
) -> TissueLevels:
    """`voxel_mm` is the scan's own voxel size."""
    box = bounding_box(cavity, 1)
    t1, deep = t1[box], erode(cavity[box], _DEEP_MM)
    if not deep.any():
        raise CalvariaError("No brain was found. Give a T1-weighted MR scan of the whole head.")
    csf = np.percentile(_averaged(t1, voxel_mm)[deep], _VENTRICLE_PERCENTILE)
    return TissueLevels(float(csf), float(centroids[0]), float(centroids[1]))


def sulcal_csf(t1: Volume, brain: np.ndarray, voxel_mm: np.ndarray) -> float:
    """The intensity of CSF in the sulci of the convexity; infinite if they are not in view.

    It is often darker than in the ventricles, and would then pass for bone. The median of six
    sectors is not moved by air or a calcification in one.
    """
    lowest = int(t1.grid.to_indices(np.array([0, 0, _CONVEXITY_ABOVE_AC_MM]))[2])
    top = np.s_[:, :, max(lowest - int(_SULCUS_MM), 0) :]
    t1, hull = t1.crop(top), closing(brain[top], _SULCUS_MM)
    rind = hull & ~erode(hull, _SULCUS_MM)
    x, y, z = t1.grid.to_world(np.argwhere(rind)).T
    kept = (z > _CONVEXITY_ABOVE_AC_MM) & (np.abs(x) > _FALX_MM)
    if not kept.any():
        return np.inf
    values, x, y = _averaged(t1.data, voxel_mm)[rind][kept], x[kept], y[kept]
    sector = 2 * np.digitize(y, np.quantile(y, [1 / 3, 2 / 3])) + (x > 0)
    darkest = [np.percentile(values[sector == n], _SULCUS_PERCENTILE) for n in np.unique(sector)]
    return float(np.median(darkest))


def certain_brain(volume: Volume, cavity: np.ndarray, levels: TissueLevels) -> np.ndarray:
    """Tissue that is surely brain: a thick, connected core, grown out to the pia."""
    t1, smooth = volume.data, gauss(volume.data, 0.7)
    vault = np.arange(t1.shape[2]) + volume.affine[2, 3] > -_BASE_BELOW_AC_MM
    near = dilate(cavity, _BASE_REACH_MM) | (dilate(cavity, _VAULT_REACH_MM) & vault)
    near &= smooth < _FAT
    solid = near & (smooth > levels.grey - 0.15 * (levels.grey - levels.dark))
    core = largest_component(erode(solid, 2))
    # Thin gyri hang on by their white matter.
    core = largest_component(core | erode(near & (smooth > (2 * levels.grey + 1) / 3), 1))
    tissue = near & (t1 > (levels.csf + levels.grey) / 2)
    for _ in range(2):
        core = dilate(core, 1.8) & tissue
    return core


def _averaged(t1: np.ndarray, voxel_mm: np.ndarray) -> np.ndarray:
    missing_mm2 = np.maximum(_CSF_RESOLUTION_MM**2 - voxel_mm**2, 0).mean()
    return gauss(t1, np.sqrt(missing_mm2) / FWHM_PER_SIGMA)
