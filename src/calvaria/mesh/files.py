"""Writing surfaces, in the coordinates they have."""

from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.gifti import GiftiCoordSystem, GiftiDataArray

from calvaria.mesh.surface import Surface

_SCANNER = 1  # NIfTI's code for scanner coordinates.


def write_gifti(surface: Surface, path: Path) -> None:
    points = GiftiDataArray(
        surface.vertices_mm.astype(np.float32),
        "NIFTI_INTENT_POINTSET",
        coordsys=GiftiCoordSystem(_SCANNER, _SCANNER, np.eye(4)),
        meta={"GeometricType": "Anatomical"},
    )
    faces = GiftiDataArray(
        surface.faces.astype(np.int32), "NIFTI_INTENT_TRIANGLE", meta={"TopologicalType": "Closed"}
    )
    nib.GiftiImage(darrays=[points, faces]).to_filename(path)


def write_vertex_values(values: np.ndarray, path: Path) -> None:
    array = GiftiDataArray(values.astype(np.float32), "NIFTI_INTENT_SHAPE")
    nib.GiftiImage(darrays=[array]).to_filename(path)
