"""Transforms as ITK composite files, which SimpleITK and ANTs read."""

import tempfile
import threading
from pathlib import Path

import numpy as np
import SimpleITK

from calvaria.image.headers import NativeGrid, nifti_header
from calvaria.image.resampling import resample
from calvaria.image.volume import Grid, Volume
from calvaria.registration.deformation import Deformation

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_SAME_PLACE_MM = 0.01
# ITK's file input and output crashes when two threads use it at once.
_FILE_LOCK = threading.Lock()


def write_itk_transform(
    path: Path, first: np.ndarray, deformation: Deformation, last: np.ndarray
) -> None:
    """Write the map of RAS points through `first`, `deformation` and `last`, in that order."""
    composite = SimpleITK.CompositeTransform([_affine(last), _field(deformation), _affine(first)])
    with _FILE_LOCK:
        SimpleITK.WriteTransform(composite, str(path))


def scanner_to_itk(grid: NativeGrid) -> np.ndarray:
    """The 4x4 matrix from a scan's RAS mm to the RAS point where ITK puts the same voxel.

    ITK has rules of its own for a header that contradicts itself, and cannot hold shear. So it is
    shown the header that the scan's results get. The identity is for a header that it refuses.
    """
    header = nifti_header((2, 2, 2), grid.affine, grid.nifti_fields)
    header.set_data_offset(352)
    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO("NiftiImageIO")
    with tempfile.TemporaryDirectory() as folder, _FILE_LOCK:
        path = Path(folder, "header.nii")
        path.write_bytes(header.binaryblock + bytes(64))
        reader.SetFileName(str(path))
        reader.SetGlobalWarningDisplay(False)
        try:
            reader.ReadImageInformation()
        except RuntimeError:
            return np.eye(4)
    lps = np.eye(4)
    lps[:3, :3] = np.reshape(reader.GetDirection(), (3, 3)) * reader.GetSpacing()
    lps[:3, 3] = reader.GetOrigin()
    in_itk = Grid(grid.shape, _RAS_TO_LPS @ lps)
    if np.abs(in_itk.corners_mm - grid.corners_mm).max() < _SAME_PLACE_MM:
        return np.eye(4)
    return in_itk.affine @ np.linalg.inv(grid.affine)


def _affine(matrix: np.ndarray) -> SimpleITK.AffineTransform:
    lps = _RAS_TO_LPS @ matrix @ _RAS_TO_LPS
    return SimpleITK.AffineTransform(lps[:3, :3].ravel().tolist(), lps[:3, 3].tolist())


def _field(deformation: Deformation) -> SimpleITK.DisplacementFieldTransform:
    # The fluid's field is smooth over several voxels, so an eighth of them describe it.
    grid = deformation.grid.with_spacing(2 * deformation.grid.spacing_mm.mean())
    parts = [
        resample(Volume(part, deformation.affine), grid, outside=None).data
        for part in deformation.displacement_voxels
    ]
    lps_mm = np.einsum("ij,jxyz->zyxi", (_RAS_TO_LPS @ deformation.affine)[:3, :3], parts)
    image = SimpleITK.GetImageFromArray(np.ascontiguousarray(lps_mm), isVector=True)
    placement = _RAS_TO_LPS @ grid.affine
    image.SetOrigin(placement[:3, 3].tolist())
    image.SetSpacing(grid.spacing_mm.tolist())
    image.SetDirection((placement[:3, :3] / grid.spacing_mm).ravel().tolist())
    return SimpleITK.DisplacementFieldTransform(image)
