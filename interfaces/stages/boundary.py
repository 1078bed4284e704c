"""The final boundary of the cavity, on the AC-PC grid."""

from typing import NamedTuple

import numpy as np

from calvaria.icv.from_pd import pd_brightness
from calvaria.icv.inner_table import search_inner_table
from calvaria.icv.tissue import TissueLevels
from calvaria.image.headers import NativeGrid
from calvaria.image.volume import Volume
from calvaria.interfaces.declaration import CONFIGURED, stage
from calvaria.interfaces.formats import Mask, Measurements
from calvaria.mesh.filling import inside_fraction
from calvaria.quality.measures import boundary_share, measure_cavity
from calvaria.reference.folder import Reference
from calvaria.registration.alignment import Alignment
from calvaria.registration.carrying import foramen_magnum
from calvaria.registration.deformation import Deformation


class Settled(NamedTuple):
    cavity: Volume
    facts: Measurements


@stage("icv")
def settle_boundary(
    t1: Volume,
    in_view: Mask,
    levels: TissueLevels,
    rough_cavity: Mask,
    native_grid: NativeGrid,
    alignment: Alignment,
    inverse: Deformation,
    reference: Reference,
    pd: Volume | None = None,
    pd_in_view: Mask | None = None,
    *,
    settle_on_inner_table: bool = CONFIGURED,
    reach_mm: float = CONFIGURED,
    stiffness: float = CONFIGURED,
) -> Settled:
    """Move the boundary onto the inner table. The cavity is the share of each voxel inside."""
    brightness = pd_view = None
    if pd is not None and pd_in_view is not None and pd_in_view.data.any():
        brightness, pd_view = pd_brightness(pd.data, pd_in_view.data), pd_in_view.data
    if settle_on_inner_table:
        surface = search_inner_table(
            t1,
            rough_cavity.data,
            levels,
            foramen_magnum(reference, alignment, inverse),
            t1_in_view=in_view.data,
            voxel_edges_mm=alignment.acpc_to_scanner[:3, :3].T @ native_grid.affine[:3, :3],
            pd=brightness,
            pd_in_view=pd_view,
            reach_mm=reach_mm,
            stiffness=stiffness,
        )
        cavity = inside_fraction(surface, t1.grid)
    else:
        cavity = t1.with_data(rough_cavity.data.astype(np.float32))
    inside = cavity.data > 0.5
    facts = measure_cavity(t1, in_view.data, inside, rough_cavity.data, levels)
    if pd_in_view is not None:
        facts["pd_coverage"] = boundary_share(inside, pd_in_view.data)
    return Settled(cavity, facts)
