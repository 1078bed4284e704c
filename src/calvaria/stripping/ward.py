"""Ward's intracranial segmentation (1999), on an upright 1 mm grid."""

import numpy as np
from scipy import ndimage

from calvaria.errors import CalvariaError
from calvaria.image.components import fill_holes, largest_component
from calvaria.image.morphology import border, dilate, erode
from calvaria.stripping.planes import AXIAL, CORONAL, SAGITTAL, blobs, grow, without_holes

_ANGLE_DEG = 3
_THREAD_MM = 1.5


def ward(
    tissue: np.ndarray, *, envelope: bool = True, max_conn: int = 2, min_conn: int = 4
) -> np.ndarray:
    """The brain, from the voxels within the intensity bounds.

    A voxel with at most `max_conn` of its six neighbours in the brain leaves it, and then
    one with at least `min_conn` enters.
    """
    if not (-1 <= max_conn <= 5 and 1 <= min_conn <= 7):
        raise CalvariaError("max_conn must be from -1 to 5, and min_conn from 1 to 7.")
    # One thread of voxels to the scalp would flood it, so growth keeps near the thick core.
    core = largest_component(erode(tissue, 2 * _THREAD_MM), connectivity=6)
    if not core.any():
        return core
    for _ in range(7):
        core = dilate(core, _THREAD_MM) & tissue
    centre = np.argwhere(core[::2, ::2, ::2]).mean(axis=0) * 2
    brain = np.zeros_like(tissue)
    for axis in (AXIAL, SAGITTAL, CORONAL):
        _grow_slices(np.moveaxis(core, axis, 0), np.moveaxis(brain, axis, 0), round(centre[axis]))
    if envelope and brain.any():
        brain = fill_holes(brain | _envelope(brain, centre))
    brain &= _n_neighbours(brain) > max_conn
    return brain | (_n_neighbours(brain) >= min_conn)


def _grow_slices(tissue: np.ndarray, brain: np.ndarray, middle: int) -> None:
    """Outwards from the middle slice, each within the one before, a little enlarged."""
    for indices in (range(middle, len(brain)), range(middle, -1, -1)):
        allowed = np.ones(brain.shape[1:], bool)
        for index in indices:
            labels = blobs((tissue[index] & allowed) | brain[index])
            sizes = np.bincount(labels[labels > 0], minlength=1)
            # The two hemispheres may be apart in a slice.
            kept = sizes > sizes.max() / 4
            kept[labels[brain[index]]] = True
            brain[index] = without_holes(kept[labels])
            allowed = grow(brain[index], 5)


def _envelope(brain: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """All that is nearer the centre than the locally averaged reach of the brain."""
    shape = (180 // _ANGLE_DEG, 360 // _ANGLE_DEG)

    def polar(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, tuple]:
        across = np.hypot(x, y)
        latitude = np.arctan2(across, z) * np.float32(shape[0] / np.pi)
        longitude = (np.arctan2(y, x) + np.pi) * (shape[1] / (2 * np.pi))
        cells = np.minimum(latitude.astype(int), shape[0] - 1), longitude.astype(int) % shape[1]
        return np.hypot(across, z), cells

    radii, cells = polar(*(np.argwhere(border(brain)) - centre).T)
    reach = np.zeros(shape)
    np.maximum.at(reach, cells, radii)
    sums, counts = (
        ndimage.uniform_filter(values, 3, mode=("nearest", "wrap"))
        for values in (reach, 1.0 * (reach > 0))
    )
    axes = [
        np.arange(n, dtype="f4") - np.float32(c) for n, c in zip(brain.shape, centre, strict=True)
    ]
    radii, cells = polar(*np.ix_(*axes))
    # A cell's farthest voxel lies about a voxel beyond its typical surface.
    return radii < (sums / np.maximum(counts, 1e-9) - 1)[cells]


def _n_neighbours(mask: np.ndarray) -> np.ndarray:
    counts = np.zeros(mask.shape, np.int8)
    for axis in range(3):
        total, flags = np.moveaxis(counts, axis, 0), np.moveaxis(mask, axis, 0)
        total[1:] += flags[:-1]
        total[:-1] += flags[1:]
    return counts
