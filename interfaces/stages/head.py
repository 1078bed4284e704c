"""The product `head`: tissues, skull and scalp."""

from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.head.outer_table import find_outer_table
from calvaria.head.outline import head_mask
from calvaria.head.shells import Shells, nested_shells
from calvaria.head.skull_scripts import outer_skull_from_t1
from calvaria.head.tissues import Tissue, classify_cavity, head_labels
from calvaria.icv.tissue import TissueLevels
from calvaria.image.filters import gauss
from calvaria.image.headers import NativeGrid
from calvaria.image.morphology import dilate
from calvaria.image.resampling import resample, shrink
from calvaria.image.volume import Volume
from calvaria.interfaces.declaration import stage
from calvaria.interfaces.formats import Facts, Files, Mask, image_files
from calvaria.mesh.checks import check_nested
from calvaria.mesh.files import write_gifti, write_vertex_values
from calvaria.mesh.filling import fill, inside_fraction
from calvaria.mesh.radial import icosphere
from calvaria.mesh.surface import Surface
from calvaria.registration.alignment import Alignment

_SKULL_MM = 3.0
_SPHERE_LEVEL = 5
_WHOLE_HEAD = 0.995
_MEMBERSHIP_STEPS = 128
_MAX_VOLUME_MISMATCH = 0.02


class Outlined(NamedTuple):
    head: Mask
    acpc_head: Volume


@stage()
def outline_head(native_t1: Volume, cavity: Volume, alignment: Alignment) -> Outlined:
    """Find the head in the scan's whole field of view, at about 1 mm."""
    t1 = shrink(native_t1, 1.0)
    cranium = alignment.in_scanner(cavity.with_data(dilate(cavity.data > 0.5, _SKULL_MM)))
    head = t1.with_data(head_mask(t1, inside=resample(cranium, t1.grid).data > 0.5))
    on_acpc = resample(head, alignment.grid, transform=alignment.acpc_to_scanner)
    return Outlined(Mask(head), on_acpc)


class Skull(NamedTuple):
    skull: Volume


@stage("head")
def find_skull(
    t1: Volume, cavity: Volume, acpc_head: Volume, levels: TissueLevels, *, outer_skull: str
) -> Skull:
    """Find the outer table. The result is the share of each voxel within it."""
    if outer_skull == "oss":
        inside, head = cavity.data > 0.5, acpc_head.data > 0.5
        mask = outer_skull_from_t1(t1, inside, head, levels.csf / 2, levels.grey)
        return Skull(t1.with_data(gauss(mask, 0.5)))
    return Skull(inside_fraction(find_outer_table(t1, cavity, acpc_head, levels), t1.grid))


class Built(NamedTuple):
    shells: Shells
    facts: Facts


@stage("head")
def build_shells(
    t1: Volume,
    cavity: Volume,
    skull: Volume,
    acpc_head: Volume,
    in_view: Mask,
    *,
    min_gap_mm: float,
) -> Built:
    """Make the three nested surfaces in AC-PC space, and check them."""
    sphere = icosphere(_SPHERE_LEVEL)
    shells = checked_shells(t1, cavity, skull, acpc_head, in_view, sphere, min_gap_mm)
    return Built(shells, shells.measures())


def checked_shells(
    t1: Volume,
    cavity: Volume,
    skull: Volume,
    head: Volume,
    in_view: Volume,
    sphere: Surface,
    gap_mm: float,
) -> Shells:
    shells = nested_shells(t1, cavity, skull, head, in_view, sphere, gap_mm)
    check_nested(shells.by_name, gap_mm)
    mismatch = shells.inner_skull.volume_ml() / (cavity.data.sum() * cavity.grid.voxel_ml) - 1
    if abs(mismatch) > _MAX_VOLUME_MISMATCH:
        raise CalvariaError(
            f"The inner skull differs from the ICV mask by {mismatch:.1%}. Look at the mask."
        )
    return shells


def classified(
    t1: Volume,
    cavity: np.ndarray,
    alignment: Alignment,
    stripped: Volume | None,
    pd: Volume | None,
    pd_in_view: Volume | None,
    n_codes: int | None,
) -> np.ndarray:
    """`classify_cavity` on the grid of `t1`, which is in scanner space."""
    to_acpc = np.linalg.inv(alignment.acpc_to_scanner)
    brain = second = None
    if stripped is not None:
        brain = resample(stripped, t1.grid).data > 0.5
    if n_codes and pd is not None and pd_in_view is not None:
        covered = resample(pd_in_view, t1.grid, transform=to_acpc).data[cavity] > 0.5
        if covered.mean() > _WHOLE_HEAD:
            second = resample(pd, t1.grid, transform=to_acpc).data
    return classify_cavity(t1, cavity, stripped=brain, n_codes=n_codes, pd=second)


class HeadExport(NamedTuple):
    files: Files
    labels: Volume
    facts: Facts


@stage("tissues")
def export_head(
    native_t1: Volume,
    native_grid: NativeGrid,
    icv_mask: Mask,
    head: Mask,
    shells: Shells,
    alignment: Alignment,
    stripped: Mask | None = None,
    pd: Volume | None = None,
    pd_in_view: Mask | None = None,
    *,
    classifier: str,
    n_codes: int,
) -> HeadExport:
    """Classify the scan's own voxels, and write the labels, memberships and surfaces."""
    grid, cavity = native_t1.grid, icv_mask.data
    shells = shells.transformed(alignment.acpc_to_scanner)
    shares = classified(
        native_t1,
        cavity,
        alignment,
        stripped,
        pd,
        pd_in_view,
        n_codes if classifier == "vq" else None,
    )
    outline = resample(head, grid, outside=None).data > 0.5
    labels = head_labels(shares, cavity, fill(shells.outer_skull, grid), outline)

    brain = native_t1.with_data((labels == Tissue.GM) | (labels == Tissue.WM))
    files = image_files("seg-head_dseg", native_t1.with_data(labels), native_grid)
    files |= image_files("desc-brain_mask", brain, native_grid, Type="Brain")
    for tissue, steps in zip(Tissue, _in_steps(shares), strict=False):
        name, stored = f"label-{tissue.name}_probseg", native_t1.with_data(steps)
        files |= image_files(name, stored, native_grid, slope=1 / _MEMBERSHIP_STEPS)
    for name, surface in shells.by_name.items():
        files[f"desc-{name.replace(' ', '')}_surf.surf.gii"] = partial(write_gifti, surface)
    files["desc-scalpfilled_mask.shape.gii"] = partial(write_vertex_values, shells.filled)

    gm_ml, wm_ml, csf_ml = np.bincount(labels[cavity], minlength=4)[1:4] * native_grid.voxel_ml
    facts = {"gm_ml": gm_ml, "wm_ml": wm_ml, "csf_ml": csf_ml, "brain_ml": gm_ml + wm_ml}
    facts["brain_to_icv"] = (gm_ml + wm_ml) / (gm_ml + wm_ml + csf_ml)
    return HeadExport(files, native_t1.with_data(labels), facts)


def _in_steps(shares: np.ndarray) -> list[np.ndarray]:
    """Memberships as bytes. Rounding their running sums keeps their total exact."""
    totals = [np.zeros(shares.shape[1:], np.uint8)]
    totals += [np.rint(total * _MEMBERSHIP_STEPS).astype(np.uint8) for total in accumulate(shares)]
    return [after - before for before, after in pairwise(totals)]
