"""The product `mne`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from calvaria.head.shells import nested_shells
from calvaria.image.components import fill_holes, largest_component
from calvaria.image.filters import gauss
from calvaria.image.resampling import shrink
from calvaria.image.volume import Volume
from calvaria.interfaces.declaration import CONFIGURED, stage
from calvaria.interfaces.folders import SUBJECT_FOLDER
from calvaria.interfaces.formats import Files, Mask
from calvaria.mesh.filling import fill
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
    min_gap_mm: float = CONFIGURED,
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
