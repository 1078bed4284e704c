"""Canny's edge detector in three dimensions."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import filters

from calvaria.errors import CalvariaError
from calvaria.image.components import label_components
from calvaria.image.filters import gauss
from calvaria.image.resampling import sample
from calvaria.image.volume import Volume

# Gradients below this share of the strongest are rounding, or the tails of the smoothing.
_NEGLIGIBLE = 0.01
# Of fourth order: plain differences would make thick slices' edges seem weaker.
_DERIVATIVE = np.array([1, -8, 0, 8, -1]) / 12


@dataclass(frozen=True, eq=False)
class Edges:
    """What `canny` finds. The rows follow the voxels in the order of `np.argwhere(mask.data)`.

    Attributes
    ----------
    mask : Volume
        The edge voxels, a layer one voxel thick.
    points_mm : (n, 3) ndarray
        The exact place of the edge in each, in RAS mm.
    normals : (n, 3) ndarray
        Unit vectors in RAS, from bright to dark.
    areas_mm2 : (n,) ndarray
        The area of the edge that each voxel holds.
    """

    mask: Volume
    points_mm: np.ndarray
    normals: np.ndarray
    areas_mm2: np.ndarray


def gradient(volume: Volume, sigma_mm: float) -> np.ndarray:
    """The gradient of the smoothed volume along the world's axes, per mm, (3, x, y, z)."""
    smooth = gauss(volume.data, sigma_mm, spacing_mm=volume.spacing_mm)
    to_world = np.linalg.inv(volume.affine[:3, :3]).astype(np.float32)
    by_index = [ndimage.correlate1d(smooth, _DERIVATIVE, axis) for axis in range(3)]
    return np.einsum("ij,i...->j...", to_world, by_index)


def canny(volume: Volume, *, sigma_mm: float = 1.5, lower_fraction: float = 0.5) -> Edges:
    """Find edges in 3D: the ridges of the gradient's size that reach the triangle threshold.

    Parameters
    ----------
    volume : Volume
        Intensities in any unit.
    sigma_mm : float
        The standard deviation of the blur before differentiating.
    lower_fraction : float
        A ridge is followed down to this share of the threshold.

    Returns
    -------
    Edges
        On the volume's grid, and in its RAS mm.

    Raises
    ------
    CalvariaError
        If there is no edge.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> radii_mm = np.linalg.norm(np.indices((33, 33, 33)) - 16, axis=0)
    >>> ball = Volume(np.clip(10.5 - radii_mm, 0, 1), np.eye(4))
    >>> round(float(np.linalg.norm(canny(ball).points_mm - 16, axis=1).mean()))
    10
    """
    vectors = gradient(volume, sigma_mm)
    strength = volume.with_data(np.sqrt(np.square(vectors).sum(axis=0)))
    if not strength.data.max() > 0:
        raise CalvariaError("The image has no contrast, and so no edges.")
    high = max(filters.threshold_triangle(strength.data), 2 * _NEGLIGIBLE * strength.data.max())
    # Next to the array's faces, mirroring doubles the noise and makes ridges of its own.
    away_from_faces = tuple(
        slice(n, -n) for n in (2 * sigma_mm / volume.spacing_mm + 1).astype(int)
    )
    candidates = np.zeros(volume.data.shape, bool)
    candidates[away_from_faces] = strength.data[away_from_faces] > lower_fraction * high
    points_mm, own = volume.grid.to_world(np.argwhere(candidates)), strength.data[candidates]
    normals = -(vectors[:, candidates] / own).T
    # A layer this thick along the normal is one voxel thin, and has no holes.
    step_mm = np.abs(normals @ volume.affine[:3, :3]).max(axis=1)
    slopes = [strength.with_data(part) for part in gradient(strength, 0)]
    behind, ahead = (
        (
            np.stack(
                [sample(part, points_mm + side * step_mm[:, None] * normals) for part in slopes], 1
            )
            * normals
        ).sum(axis=1)
        for side in (-0.5, 0.5)
    )
    peak = (behind > 0) & (ahead <= 0)

    ridge = np.zeros_like(candidates)
    ridge[candidates] = peak
    labels = label_components(ridge)
    strong = np.zeros(labels.max() + 1, bool)
    strong[labels[ridge & (strength.data > high)]] = True
    kept = strong[labels[candidates]]
    if not kept.any():
        raise CalvariaError("The image has no edges. Try less smoothing.")
    shift_mm = step_mm[kept] * (behind[kept] / (behind - ahead)[kept] - 0.5)
    return Edges(
        volume.with_data(strong[labels]),
        points_mm[kept] + shift_mm[:, None] * normals[kept],
        normals[kept],
        1000 * volume.grid.voxel_ml / step_mm[kept],
    )
