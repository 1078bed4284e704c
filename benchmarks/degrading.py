"""Ways of losing resolution, applied to a scan with axes in RAS order."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage, signal

from calvaria.image import Volume, gauss
from calvaria.image.resampling import shrink


def averaged(scan: Volume, voxel_mm: tuple[float, float, float]) -> Volume:
    """Each coarse voxel is the mean of what it covers. An edge of 0 stays as it is."""
    sizes = np.array(scan.data.shape)
    coarse = np.rint(sizes * np.minimum(scan.spacing_mm / np.maximum(voxel_mm, 1e-3), 1))
    data = scan.data.astype(np.float32)
    for axis, (size, count) in enumerate(zip(sizes, coarse.astype(int), strict=True)):
        below = np.clip(np.linspace(0, size, count + 1)[:, None] - np.arange(size), 0, 1)
        shares = (np.diff(below, axis=0) * count / size).astype(np.float32)
        data = np.moveaxis(np.tensordot(shares, data, (1, axis)), 0, axis)
    return Volume(data, scan.grid.with_shape(data.shape).affine)


def truncated(scan: Volume, voxel_mm: float) -> Volume:
    """The middle of k-space alone, as a scanner would acquire it."""
    data, shape = scan.data.astype(np.float32), scan.grid.with_spacing(voxel_mm).shape
    for axis, size in enumerate(shape):
        data = signal.resample(data, size, axis=axis)
    return Volume(np.abs(data), scan.affine @ np.diag([*np.divide(scan.data.shape, shape), 1]))


def blurred(scan: Volume, sigma_mm: float) -> Volume:
    return scan.with_data(gauss(scan.data, sigma_mm, spacing_mm=scan.spacing_mm))


def resliced(scan: Volume) -> Volume:
    """One linear interpolation, half a voxel along each axis."""
    return scan.with_data(ndimage.uniform_filter(scan.data.astype(np.float32), 2))


# By the label that each gets in a file's name.
COARSER: dict[str, tuple[str, Callable[[Volume], Volume]]] = {
    "mm15": ("1.5 mm, by Gaussian smoothing", partial(shrink, spacing_mm=1.5)),
    "box2": ("2 mm, by averaging", partial(averaged, voxel_mm=(2, 2, 2))),
    "sinc2": ("2 mm, by cutting k-space", partial(truncated, voxel_mm=2)),
    "slices3": ("3 mm axial slices", partial(averaged, voxel_mm=(0, 0, 3))),
    "blur15": ("Gaussian blur, sigma 1.5 mm", partial(blurred, sigma_mm=1.5)),
    "resliced": ("Resliced by half a voxel", resliced),
}
