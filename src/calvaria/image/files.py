"""Reading scans, with a clear error for those that cannot be used, and writing volumes."""

import zlib
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from calvaria.errors import CalvariaError
from calvaria.image.volume import Grid, Volume, canonical

_READ_ERRORS = (ImageFileError, HeaderDataError, OSError, EOFError, ValueError, zlib.error)
_MIN_VOXELS_PER_AXIS = 8
_MM_PER_UNIT = {"meter": 1000.0, "micron": 0.001}
_COPY_AGAIN = "Copy or convert the scan again."


def read_scan(path: Path | str) -> Volume:
    """A scan as finite float32 voxels, in the file's own axis order.

    Raises CalvariaError for a file that is unreadable, empty or not one 3D volume.
    """
    path = Path(path)
    image = _open(path)
    grid = _checked_grid(image, path)
    try:
        data = image.get_fdata(dtype=np.float32, caching="unchanged").reshape(grid.shape)
    except _READ_ERRORS as error:
        raise CalvariaError(
            f"{path} is truncated or damaged ({_first_line(error)}). {_COPY_AGAIN}"
        ) from error
    data = np.nan_to_num(data, nan=0, posinf=0, neginf=0)
    if data.min() == data.max():
        raise CalvariaError(
            f"{path} is empty: every voxel is {data.min():g}. Check the conversion from DICOM."
        )
    return Volume(data, grid.affine)


def read_grid(path: Path | str) -> Grid:
    """A scan's grid, from its header alone."""
    return _checked_grid(_open(Path(path)), Path(path))


def read_volume(path: Path) -> Volume:
    """A volume that `write_volume` wrote, unchecked, in its stored type and `canonical`."""
    image: Any = nib.load(path, mmap=False)
    return canonical(Volume(np.asarray(image.dataobj), image.affine))


def write_volume(volume: Volume, path: Path, *, stored_as: type | None = None) -> None:
    """Write NIfTI in scanner coordinates. An integer `stored_as` scales the values to fit."""
    data = volume.data.view(np.uint8) if volume.data.dtype == bool else volume.data
    image = nib.Nifti1Image(data, volume.affine, dtype=stored_as or data.dtype)
    image.header.set_xyzt_units("mm")
    image.set_qform(volume.affine, "scanner")
    image.set_sform(volume.affine, "scanner")
    image.to_filename(path)


def check_present(path: Path) -> None:
    if path.is_symlink() and not path.exists():
        raise CalvariaError(
            f"{path} is a link to a file that is missing. In a DataLad dataset, run 'datalad get'."
        )
    if not path.is_file():
        raise CalvariaError(f"{path} is not a file. Check the path.")
    if path.stat().st_size == 0:
        raise CalvariaError(f"{path} is an empty file. {_COPY_AGAIN}")


def _open(path: Path) -> SpatialImage:
    check_present(path)
    try:
        image = nib.load(path)
    except _READ_ERRORS as error:
        raise CalvariaError(
            f"{path} cannot be read as an image ({_first_line(error)}). {_COPY_AGAIN}"
        ) from error
    if not isinstance(image, SpatialImage):
        raise CalvariaError(f"{path} is not a volume. Give a 3D scan, such as a NIfTI file.")
    return image


def _checked_grid(image: SpatialImage, path: Path) -> Grid:
    shape = tuple(int(size) for size in image.shape)
    size_text = " x ".join(map(str, shape))
    if np.prod(shape[3:]) > 1:
        raise CalvariaError(
            f"{path} is not a 3D image: it holds {np.prod(shape[3:])} volumes ({size_text}). "
            "Save the anatomical volume as a file of its own."
        )
    if len(shape) < 3 or min(shape[:3]) < _MIN_VOXELS_PER_AXIS or 0 in shape:
        raise CalvariaError(
            f"{path} is not a 3D image: it has {size_text} voxels. Give a scan of the whole head."
        )
    if image.get_data_dtype().kind not in "iuf":
        raise CalvariaError(
            f"{path} holds voxels of type {image.get_data_dtype()}. Give the magnitude image."
        )
    affine = np.array(image.affine, np.float64)
    if isinstance(image.header, nib.Nifti1Header):
        affine[:3] *= _MM_PER_UNIT.get(image.header.get_xyzt_units()[0], 1.0)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise CalvariaError(f"{path} has no usable voxel-to-world matrix. {_COPY_AGAIN}")
    return Grid(shape[:3], affine)


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
