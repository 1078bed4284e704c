"""Reading scans, with a clear error for those that cannot be used, and writing volumes."""

import zlib
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, ImageDataError, SpatialImage

from calvaria.errors import CalvariaError
from calvaria.image.headers import NativeGrid, native_grid
from calvaria.image.volume import Volume, canonical, reordered

MAX_VOXELS = 400_000_000
MAX_VOXELS_PER_AXIS = 2048
_MIN_VOXELS_PER_AXIS = 8
_READ_ERRORS = (
    *(ImageFileError, HeaderDataError, ImageDataError, zlib.error),
    *(OSError, EOFError, ValueError, TypeError, LookupError),
)
_COPY_AGAIN = "Copy or convert the scan again."


def read_scan(path: Path | str) -> Volume:
    """A scan as finite float32 voxels, in the file's own axis order.

    Raises CalvariaError for a file that is unreadable, empty or not one 3D volume.
    """
    return reordered(*read_with_grid(Path(path)))


def read_with_grid(path: Path) -> tuple[Volume, NativeGrid]:
    """A scan as `canonical` finite voxels, and the grid to write results back on."""
    image, grid = open_scan(path)
    data = np.nan_to_num(read_voxels(image, path), posinf=0, neginf=0)
    return canonical(Volume(data, grid.affine)), grid


def open_scan(path: Path, *, max_volumes: int = 1) -> tuple[SpatialImage, NativeGrid]:
    """A scan and its grid, checked from the header before any voxel is read."""
    image = _load(path)
    shape = tuple(int(size) for size in image.shape)
    size_text = " x ".join(map(str, shape))
    if np.prod(shape[3:]) > max_volumes:
        raise CalvariaError(
            f"{path} is not a 3D image: it holds {np.prod(shape[3:])} volumes ({size_text}). "
            "Save the anatomical volume as a file of its own."
        )
    if len(shape) < 3 or min(shape[:3]) < _MIN_VOXELS_PER_AXIS or min(shape) < 1:
        raise CalvariaError(
            f"{path} is not a 3D image: it has {size_text} voxels. Give a scan of the whole head."
        )
    if max(shape) > MAX_VOXELS_PER_AXIS or np.prod(shape[:3]) > MAX_VOXELS:
        raise CalvariaError(
            f"{path} is too large: it has {size_text} voxels, and the limits are "
            f"{MAX_VOXELS_PER_AXIS} along an axis and {MAX_VOXELS:,} in all. Resample it to 1 mm."
        )
    if image.get_data_dtype().kind not in "iuf":
        raise CalvariaError(
            f"{path} holds voxels of type {image.get_data_dtype()}. Give the magnitude image."
        )
    grid = native_grid(image)
    if not np.isfinite(grid.affine).all() or np.linalg.matrix_rank(grid.affine[:3, :3]) < 3:
        raise CalvariaError(f"{path} has no usable voxel-to-world matrix. {_COPY_AGAIN}")
    return image, grid


def read_voxels(image: SpatialImage, path: Path) -> np.ndarray:
    """The first volume as float32. Values that are not finite stay."""
    try:
        with np.errstate(over="ignore"):
            data = image.get_fdata(dtype=np.float32, caching="unchanged")
    except _READ_ERRORS as error:
        raise CalvariaError(
            f"{path} is truncated or damaged ({_first_line(error)}). {_COPY_AGAIN}"
        ) from error
    data = np.asarray(data).reshape((*data.shape[:3], -1), order="F")[..., 0]
    finite = np.isfinite(data)
    low, high = data.min(where=finite, initial=np.inf), data.max(where=finite, initial=-np.inf)
    if not low < high:
        raise CalvariaError(
            f"{path} is empty: every voxel is {low if finite.any() else 'NaN'}. "
            "Check the conversion from DICOM."
        )
    return data


def read_volume(path: Path) -> Volume:
    """A volume that `write_volume` wrote, unchecked, in its stored type and `canonical`."""
    image: Any = nib.load(path, mmap=False)
    return canonical(Volume(np.asarray(image.dataobj), image.affine))


def write_volume(
    volume: Volume, path: Path, *, grid: NativeGrid | None = None, slope: float = 1.0
) -> None:
    """Write NIfTI, whose values are the volume's times `slope`.

    With `grid`, a scan's own order of the same voxels, the file overlays that scan.
    """
    volume = reordered(volume, grid) if grid else volume
    data = volume.data.view(np.uint8) if volume.data.dtype == bool else volume.data
    header = nib.Nifti1Header()
    header.set_data_shape(data.shape)
    header.set_xyzt_units("mm")
    header.set_qform(volume.affine, "scanner")
    header.set_sform(volume.affine, "scanner")
    for name, value in (grid.nifti_fields if grid else {}).items():
        header[name] = value
    image = nib.Nifti1Image(data, None, header, dtype=data.dtype)
    image.header.set_slope_inter(slope, 0)
    if not str(path).endswith(".nii.gz"):
        image.to_filename(path)
        return
    # ISA-L packs several times as fast as zlib. With no name or time, equal data are equal files.
    with Path(path).open("wb") as file, igzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
        image.to_stream(packed)


def check_present(path: Path) -> None:
    if path.is_symlink() and not path.exists():
        raise CalvariaError(
            f"{path} is a link to a file that is missing. In a DataLad dataset, run 'datalad get'."
        )
    if path.is_dir():
        return
    if not path.is_file():
        raise CalvariaError(f"{path} is not a file. Check the path.")
    size = path.stat().st_size
    if size == 0:
        raise CalvariaError(f"{path} is an empty file. {_COPY_AGAIN}")
    if size < 1000 and path.read_bytes().startswith((b"/annex/objects/", b"version https://git")):
        raise CalvariaError(
            f"{path} only points to content that is missing. Run 'datalad get' or 'git lfs pull'."
        )


def _load(path: Path) -> SpatialImage:
    check_present(path)
    if path.is_dir():
        from calvaria.image.dicom import read_series

        return read_series(path)
    try:
        image = nib.load(path)
    except _READ_ERRORS as error:
        cause = _first_line(error).replace(str(path), path.name)
        raise CalvariaError(
            f"{path} cannot be read as an image ({cause}). {_COPY_AGAIN}"
        ) from error
    if not isinstance(image, SpatialImage):
        raise CalvariaError(f"{path} is not a volume. Give a 3D scan, such as a NIfTI file.")
    return image


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
