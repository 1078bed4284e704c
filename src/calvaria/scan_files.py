"""What can be known of a scan's files without reading a voxel.

Planning a cohort asks this of every scan, so nothing heavy is imported here.
"""

import glob
import gzip
import math
import struct
from pathlib import Path
from typing import Any

_NIFTI_1_BYTES = 348
_HEADER_ENDINGS = {".img": "[hH][dD][rR]", ".brik": "HEAD", ".rec": "[pP][aA][rR]"}


def voxel_count(path: Path) -> int | None:
    """The voxels in one volume of a scan, from its header alone.

    None stands for a header that cannot be read. The scan's own run will say why.
    """
    try:
        shape = _shape(path)
    except Exception:  # Each library has errors of its own for a damaged header.
        return None
    return math.prod(shape) if min(shape, default=0) > 0 else None


def is_dicom(path: Path) -> bool:
    """Whether this is a DICOM file, whatever it is called."""
    if not path.is_file() or _is_bare_voxels(path):
        return False
    with path.open("rb") as file:
        start = file.read(132)
    # Older files have no preamble, and begin with one of the first elements of group 8.
    return start[128:] == b"DICM" or (start[:2] == b"\x08\0" and start[3:4] == b"\0")


def dicom_neighbours(path: Path) -> list[Path]:
    """The other files that a DICOM file may stand for: none if it holds a whole volume."""
    try:
        if not is_dicom(path) or holds_whole_volume(dicom_header(path)):
            return []
    except Exception:
        return []
    return [other for other in sorted(path.parent.iterdir()) if other != path and is_dicom(other)]


def dicom_header(source: Any) -> Any:
    """The elements before the pixels, from a path or an open file."""
    import pydicom

    return pydicom.dcmread(source, stop_before_pixels=True, force=True)


def frame_count(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def holds_whole_volume(header: Any) -> bool:
    return frame_count(header) > 1 and "ConcatenationUID" not in header


def _is_bare_voxels(path: Path) -> bool:
    """Whether a header lies beside it. Such a file may begin with any bytes."""
    ending = _HEADER_ENDINGS.get(path.suffix.lower())
    return bool(ending) and any(path.parent.glob(f"{glob.escape(path.stem)}.{ending}*"))


def _shape(path: Path) -> tuple[int, ...]:
    name = path.name.lower()
    if name.endswith((".nii", ".nii.gz", ".mgh", ".mgz")):
        with (gzip.open if name.endswith("gz") else open)(path, "rb") as file:
            start = file.read(_NIFTI_1_BYTES)
        # nibabel takes ten times as long for a NIfTI, and unpacks the whole of an MGZ.
        if name.endswith((".mgh", ".mgz")):
            return struct.unpack_from(">3i", start, 4)
        for order in "<>":
            if struct.unpack_from(f"{order}i", start) == (_NIFTI_1_BYTES,):
                return struct.unpack_from(f"{order}3h", start, 42)
    if path.is_dir() or is_dicom(path):
        files = sorted(path.iterdir()) if path.is_dir() else [path, *dicom_neighbours(path)]
        files = [file for file in files if is_dicom(file) and file.name != "DICOMDIR"]
        header = dicom_header(files[0])
        return header.Columns, header.Rows, frame_count(header) * len(files)
    import nibabel as nib

    image: Any = nib.load(path)
    return tuple(int(size) for size in image.shape[:3])
