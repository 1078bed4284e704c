"""The files of a FreeSurfer subject, in FreeSurfer's own formats."""

from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from calvaria.image.resampling import resample
from calvaria.image.volume import Grid, Volume, bounding_box
from calvaria.mesh.surface import Surface

PREFIXES = {"left": "lh", "right": "rh"}
# FreeSurfer's published matrix between its Talairach space and ICBM152.
MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)
_SIZE = 256
_LIA = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])
_FREESURFER_WHITE = 110


def conformed_grid(centre_mm: np.ndarray) -> Grid:
    """256 cubed voxels of 1 mm. Surface RAS is then scanner RAS less `centre_mm`."""
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = _LIA, centre_mm - _LIA @ np.full(3, _SIZE / 2)
    return Grid((_SIZE,) * 3, affine)


def conformed(t1: Volume, centre_mm: np.ndarray) -> Volume:
    """A T1 with white matter at 1 as bytes on the conformed grid."""
    placed = resample(t1, conformed_grid(centre_mm))
    data = placed.data * _FREESURFER_WHITE
    return placed.with_data(np.rint(data.clip(0, 255)).astype(np.uint8))


def conformed_labels(labels: Volume, centre_mm: np.ndarray) -> Volume:
    """Labels on the conformed grid, each voxel from the nearest."""
    grid, source = conformed_grid(centre_mm), labels.crop(bounding_box(labels.data > 0, 1))
    matrix = np.linalg.inv(source.affine) @ grid.affine
    data = ndimage.affine_transform(source.data.astype(np.uint8), matrix, 0, grid.shape, order=0)
    return Volume(data, grid.affine)


def write_mgz(volume: Volume, path: Path) -> None:
    nib.MGHImage(volume.data, volume.affine).to_filename(path)


def write_surface(surface: Surface, centre_mm: np.ndarray, path: Path) -> None:
    """FreeSurfer's triangle file, from a surface in scanner RAS."""
    geometry = {
        "head": np.array([2, 0, 20]),
        "valid": "1",
        "filename": "../mri/T1.mgz",
        "volume": [_SIZE] * 3,
        "voxelsize": [1.0] * 3,
        **dict(zip(("xras", "yras", "zras"), _LIA.T, strict=True)),
        "cras": centre_mm,
    }
    vertices_mm = surface.vertices_mm - centre_mm
    nib.freesurfer.write_geometry(path, vertices_mm, surface.faces, "created by Calvaria", geometry)


def write_values(values: np.ndarray, path: Path) -> None:
    """FreeSurfer's curvature file, for one value at each vertex of a sphere in topology."""
    nib.freesurfer.write_morph_data(path, values, fnum=2 * len(values) - 4)


def write_label(members: np.ndarray, white: Surface, centre_mm: np.ndarray, path: Path) -> None:
    """FreeSurfer's label file of the vertices where `members` is true."""
    rows = np.column_stack([np.flatnonzero(members), white.vertices_mm[members] - centre_mm])
    header = f"#!ascii label, created by Calvaria\n{len(rows)}"
    np.savetxt(path, rows, "%d %.3f %.3f %.3f 0", header=header, comments="")


def write_talairach(scanner_to_mni152: np.ndarray, path: Path) -> None:
    rows = (np.linalg.inv(MNI305_TO_MNI152) @ scanner_to_mni152)[:3]
    text = "\n".join(" ".join(f"{value:.6f}" for value in row) for row in rows)
    path.write_text(
        f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{text};\n"
    )
