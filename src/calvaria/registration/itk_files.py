"""Transforms as ITK composite files, which SimpleITK and ANTs read."""

import threading
from pathlib import Path

import numpy as np
import SimpleITK

from calvaria.image.resampling import resample
from calvaria.image.volume import Volume
from calvaria.registration.deformation import Deformation

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
# ITK's HDF5 library crashes when two threads use it at once.
_HDF5_LOCK = threading.Lock()


def write_itk_transform(
    path: Path, first: np.ndarray, deformation: Deformation, last: np.ndarray
) -> None:
    """Write the map of RAS points through `first`, `deformation` and `last`, in that order."""
    composite = SimpleITK.CompositeTransform([_affine(last), _field(deformation), _affine(first)])
    with _HDF5_LOCK:
        SimpleITK.WriteTransform(composite, str(path))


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
