"""The membership whose half-level is the cerebrum's grey-white boundary."""

import numpy as np
from scipy import ndimage

from calvaria.cortex.hemispheres import CEREBELLUM_AND_STEM, ENCLOSED
from calvaria.image.components import fill_holes, largest_component
from calvaria.image.morphology import dilate, opening
from calvaria.image.volume import Volume, bounding_box

# In AC-PC space, for a cavity of `_USUAL_ML`: an ellipsoid within the deep grey matter and
# the third ventricle, and the level and extent of the cut through the midbrain.
_USUAL_ML = 1500.0
_DEEP_CENTRE_MM, _DEEP_RADII_MM = np.array([0, -8, 5]), np.array([27, 27, 13])
_CUT_LEVEL_MM, _CUT_HALF_WIDTH_MM, _CUT_FROM_MM, _CUT_TO_MM = -12, 21, -48, -4
_CEREBRAL_WHITE, _THIRD_VENTRICLE = (2, 41), 14


def cerebral_white_matter(white: Volume, cavity_ml: float) -> Volume:
    """A WM membership on the AC-PC grid, filled in and freed from the brainstem.

    Ventricles and deep grey matter become white, as they have no cortex around them.
    """
    white = white.crop(bounding_box(white.data > 0.5, 2))
    scale = (cavity_ml / _USUAL_ML) ** (1 / 3)
    x, y, z = np.ix_(
        *((np.arange(n) + white.affine[a, 3]) / scale for a, n in enumerate(white.data.shape))
    )
    (x0, y0, z0), (a, b, c) = _DEEP_CENTRE_MM, _DEEP_RADII_MM
    deep = ((x - x0) / a) ** 2 + ((y - y0) / b) ** 2 + ((z - z0) / c) ** 2 < 1
    midbrain = (np.abs(x) < _CUT_HALF_WIDTH_MM) & (y > _CUT_FROM_MM) & (y < _CUT_TO_MM)
    cut = midbrain & (z < _CUT_LEVEL_MM) & (z > _CUT_LEVEL_MM - 6)
    membership = np.where(cut, 0, np.maximum(white.data, deep))

    solid = largest_component(membership > 0.5, connectivity=6)
    solid = fill_holes(solid | _ventricles(solid, deep))
    # Cerebellum that touches the cerebrum by a voxel or two falls away.
    near = dilate(largest_component(opening(solid, 1), connectivity=6), 5)
    inner = dilate(solid & (membership <= 0.5), 1)
    return white.with_data((np.maximum(membership, inner) * near).astype(np.float32))


def labelled_white_matter(white: Volume, aseg: Volume) -> Volume:
    """As `cerebral_white_matter`, by labels in FreeSurfer's numbers on the same grid."""
    box = bounding_box(np.isin(aseg.data, _CEREBRAL_WHITE), 8)
    white, labels = white.crop(box), aseg.data[box]
    enclosed = np.isin(labels, (*ENCLOSED["left"], *ENCLOSED["right"], _THIRD_VENTRICLE))
    solid = fill_holes(largest_component(enclosed | np.isin(labels, _CEREBRAL_WHITE)))
    filled = solid & (dilate(enclosed, 1) | ~np.isin(labels, _CEREBRAL_WHITE))
    near = dilate(solid, 2) & ~np.isin(labels, CEREBELLUM_AND_STEM)
    return white.with_data((np.maximum(white.data, filled) * near).astype(np.float32))


def _ventricles(solid: np.ndarray, deep: np.ndarray) -> np.ndarray:
    """They are open in 3D, but white matter rings them in coronal or axial slices."""
    found = np.zeros_like(solid)
    beside_deep = dilate(deep, 2)
    for axis in (1, 2):
        planes, near = np.moveaxis(solid, axis, 0), np.moveaxis(beside_deep, axis, 0)
        for index in np.flatnonzero(near.any(axis=(1, 2))):
            gaps, _ = ndimage.label(np.pad(~planes[index], 1, constant_values=True))
            gaps = gaps[1:-1, 1:-1]
            np.moveaxis(found, axis, 0)[index] |= np.isin(gaps, gaps[near[index]]) & (gaps > 1)
    return found
