"""The files of a FreeSurfer subject that MNE-Python needs for a BEM and for coregistration."""

from importlib import resources
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

from calvaria.image.resampling import resample
from calvaria.image.volume import Grid, Volume, transform_points
from calvaria.mesh.surface import Surface, unit_vectors

_SIZE = 256
_LIA = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])
_FREESURFER_WHITE = 110
# FreeSurfer's published matrix between its Talairach space and ICBM152.
_MNI305_TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0, 0, 0, 1],
    ]
)
_M_PER_MM = 0.001


def mne_sphere() -> Surface:
    """MNE's own fourth icosahedron. Its `make_bem_model` wants these very faces."""
    path = resources.files("mne") / "data" / "icos.fif.gz"
    ico = mne.read_bem_surfaces(str(path), s_id=9004, verbose="error")
    return Surface(unit_vectors(ico["rr"].astype(np.float64)), ico["tris"].astype(np.int64))


def conformed(t1: Volume, centre_mm: np.ndarray) -> Volume:
    """A T1 with white matter at 1 as 256 cubed bytes of 1 mm, with `centre_mm` in the middle.

    Surface RAS is then scanner RAS less `centre_mm`.
    """
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = _LIA, centre_mm - _LIA @ np.full(3, _SIZE / 2)
    data = resample(t1, Grid((_SIZE,) * 3, affine)).data * _FREESURFER_WHITE
    return Volume(np.rint(data.clip(0, 255)).astype(np.uint8), affine)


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


def write_head(surface: Surface, centre_mm: np.ndarray, path: Path) -> None:
    vertices_m = (surface.vertices_mm - centre_mm) * _M_PER_MM
    mne.write_head_bem(path, vertices_m, surface.faces, overwrite=True, verbose="error")


def write_talairach(scanner_to_mni152: np.ndarray, path: Path) -> None:
    rows = (np.linalg.inv(_MNI305_TO_MNI152) @ scanner_to_mni152)[:3]
    text = "\n".join(" ".join(f"{value:.6f}" for value in row) for row in rows)
    path.write_text(
        f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{text};\n"
    )


def write_fiducials(
    scalp: Surface, scanner_to_mni152: np.ndarray, centre_mm: np.ndarray, path: Path
) -> None:
    """fsaverage's nasion and preauricular points, moved to the nearest points of the scalp."""
    source = resources.files("mne") / "data" / "fsaverage" / "fsaverage-fiducials.fif"
    points, _ = mne.io.read_fiducials(str(source), verbose="error")
    to_scanner = np.linalg.inv(scanner_to_mni152) @ _MNI305_TO_MNI152
    tree = KDTree(scalp.vertices_mm)
    for point in points:
        _, nearest = tree.query(transform_points(to_scanner, point["r"] / _M_PER_MM))
        point["r"] = (scalp.vertices_mm[nearest] - centre_mm) * _M_PER_MM
    mne.io.write_fiducials(path, points, "mri", overwrite=True, verbose="error")
