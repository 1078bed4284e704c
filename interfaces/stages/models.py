"""The products `mne`, `fem` and `cortex`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from calvaria.cortex.level_set import tgdm
from calvaria.cortex.white_matter import cerebral_white_matter
from calvaria.head.classifying import classify_scan
from calvaria.head.hexahedra import check_sealed, hexahedral_mesh
from calvaria.head.shells import Shells, nested_shells
from calvaria.head.tissues import head_labels
from calvaria.image.components import fill_holes, largest_component
from calvaria.image.files import write_volume
from calvaria.image.filters import gauss
from calvaria.image.headers import NativeGrid
from calvaria.image.resampling import shrink, shrink_to
from calvaria.image.volume import Grid, Volume
from calvaria.interfaces.declaration import stage
from calvaria.interfaces.folders import SUBJECT_FOLDER
from calvaria.interfaces.formats import Facts, Files, Mask
from calvaria.mesh.checks import check_sphere
from calvaria.mesh.files import write_gifti
from calvaria.mesh.filling import fill
from calvaria.mesh.simplification import simplify
from calvaria.mesh.surface import isosurface
from calvaria.registration.alignment import Alignment

_DENSE_SCALP_MM = 1.5


class Export(NamedTuple):
    files: Files


@stage("head")
def export_mne(
    native_t1: Volume,
    t1: Volume,
    cavity: Volume,
    skull: Volume,
    acpc_head: Volume,
    in_view: Mask,
    alignment: Alignment,
    *,
    min_gap_mm: float,
) -> Export:
    """Write a subjects directory for MNE-Python."""
    # Deferred: MNE takes a while to import, and most runs do not need it.
    from calvaria.head import subjects_dir as fs

    shells = nested_shells(t1, cavity, skull, acpc_head, in_view, fs.mne_sphere(), min_gap_mm)
    solid = fill_holes(largest_component((acpc_head.data > 0.5) | fill(shells.scalp, cavity.grid)))
    dense = isosurface(shrink(cavity.with_data(gauss(solid, 0.8)), _DENSE_SCALP_MM)).smoothed(5)
    dense = dense.transformed(alignment.acpc_to_scanner)
    shells = shells.transformed(alignment.acpc_to_scanner)
    centre_mm = np.rint((dense.vertices_mm.min(axis=0) + dense.vertices_mm.max(axis=0)) / 2)
    to_mni = alignment.acpc_to_reference @ np.linalg.inv(alignment.acpc_to_scanner)
    files: Files = {
        "mri/T1.mgz": partial(fs.write_mgz, fs.conformed(native_t1, centre_mm)),
        "mri/transforms/talairach.xfm": partial(fs.write_talairach, to_mni),
        "bem/inner_skull.surf": partial(fs.write_surface, shells.inner_skull, centre_mm),
        "bem/outer_skull.surf": partial(fs.write_surface, shells.outer_skull, centre_mm),
        "bem/outer_skin.surf": partial(fs.write_surface, shells.scalp, centre_mm),
        "bem/{scan}-head.fif": partial(fs.write_head, shells.scalp, centre_mm),
        "bem/{scan}-head-dense.fif": partial(fs.write_head, dense, centre_mm),
        "bem/{scan}-fiducials.fif": partial(fs.write_fiducials, dense, to_mni, centre_mm),
        "surf/lh.seghead": partial(fs.write_surface, dense, centre_mm),
    }
    return Export({f"{SUBJECT_FOLDER}/{name}": write for name, write in files.items()})


class Classified(NamedTuple):
    grey: Volume
    white: Volume


@stage("tissues")
def classify_tissues(
    t1: Volume,
    cavity: Volume,
    alignment: Alignment,
    stripped: Mask | None = None,
    pd: Volume | None = None,
    pd_in_view: Mask | None = None,
    *,
    classifier: str,
    n_codes: int,
) -> Classified:
    """The memberships of grey and white matter on the AC-PC grid."""
    grey, white, _ = classify_scan(
        alignment.in_scanner(t1),
        cavity.data > 0.5,
        alignment,
        stripped,
        pd,
        pd_in_view,
        classifier,
        n_codes,
    )
    return Classified(t1.with_data(grey), t1.with_data(white))


@stage("fem")
def export_fem(
    grey: Volume,
    white: Volume,
    cavity: Volume,
    acpc_head: Volume,
    shells: Shells,
    alignment: Alignment,
    labels: Volume,
    native_grid: NativeGrid,
    *,
    element_mm: float,
) -> Export:
    """Write a hexahedral mesh, its conductivities, STL surfaces and labels for SimNIBS."""
    from calvaria.head import fem_files

    grid = Grid.spanning(cavity.grid.corners_mm, element_mm)
    gm, wm, inside, head = (shrink_to(v, grid).data for v in (grey, white, cavity, acpc_head))
    coarse = head_labels(
        np.stack([gm, wm, inside - gm - wm]),
        inside > 0.5,
        fill(shells.outer_skull, grid),
        fill(shells.scalp, grid) | (head > 0.5),
    )
    mesh = hexahedral_mesh(alignment.in_scanner(Volume(coarse, grid.affine)))
    check_sealed(mesh)
    renumbered = labels.with_data(fem_files.simnibs_labels(labels.data))
    files: Files = {
        "desc-fem_mesh.msh": partial(fem_files.write_gmsh, mesh),
        "desc-fem_mesh.vtk": partial(fem_files.write_vtk, mesh),
        "desc-fem_conductivity.tsv": fem_files.write_conductivities,
        "seg-simnibs_dseg.nii.gz": partial(write_volume, renumbered, grid=native_grid),
        "seg-simnibs_dseg.tsv": fem_files.write_simnibs_names,
    }
    for label, surface in shells.transformed(alignment.acpc_to_scanner).by_label.items():
        files[f"desc-{label}_surf.stl"] = partial(fem_files.write_stl, surface)
    return Export(files)


class CortexExport(NamedTuple):
    files: Files
    facts: Facts


@stage("cortex")
def export_cortex(
    white: Volume, cavity: Volume, alignment: Alignment, *, curvature_weight: float, n_vertices: int
) -> CortexExport:
    """Fit the grey-white surface of the cerebrum by the topology-preserving level set."""
    membership = cerebral_white_matter(white, float(cavity.data.sum() * cavity.grid.voxel_ml))
    surface = simplify(tgdm(membership, curvature_weight=curvature_weight), n_vertices)
    surface = surface.transformed(alignment.acpc_to_scanner)
    check_sphere(surface, "grey-white surface")
    files: Files = {"desc-white_surf.surf.gii": partial(write_gifti, surface)}
    return CortexExport(files, {"white_surface_ml": surface.volume_ml()})
