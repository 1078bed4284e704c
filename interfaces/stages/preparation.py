"""From a scan on disk to a bias-corrected volume on the AC-PC grid."""

from pathlib import Path
from typing import NamedTuple

from calvaria.conforming import REPAIRS, conform_scan
from calvaria.icv.measured_pd import place_pd
from calvaria.image.headers import DOUBTFUL, NativeGrid
from calvaria.image.resampling import coverage
from calvaria.image.volume import Volume
from calvaria.intensity.adaptive import divide_by_field, fit_bias_field
from calvaria.interfaces.declaration import CONFIGURED, stage
from calvaria.interfaces.formats import Mask, Measurements
from calvaria.reference.folder import Reference
from calvaria.registration.alignment import Alignment, align_to_reference, to_acpc


class Conformed(NamedTuple):
    volume: Volume
    native_grid: NativeGrid
    facts: Measurements


@stage()
def conform(scan: Path) -> Conformed:
    """Read, check and clean a T1, and order its axes as right, front, up."""
    conformed = conform_scan(scan)
    facts = {
        "largest_voxel_mm": conformed.grid.spacing_mm.max(),
        "repairs": {key: REPAIRS[key] for key in conformed.repairs},
        "doubtful_header": int(any(key in DOUBTFUL for key in conformed.repairs)),
    }
    return Conformed(conformed.volume, conformed.grid, facts)


class ConformedPd(NamedTuple):
    volume: Volume
    facts: Measurements


@stage()
def conform_pd(scan: Path) -> ConformedPd:
    """Do the same for a PD, which may be the first of the two volumes of a PDT2."""
    conformed = conform_scan(scan, max_volumes=2)
    facts = {"pd_repairs": {key: REPAIRS[key] for key in conformed.repairs}}
    return ConformedPd(conformed.volume, facts)


class HeadBias(NamedTuple):
    corrected: Volume


@stage("head_bias")
def correct_head_bias(
    volume: Volume, *, first_order_mm: float = CONFIGURED, second_order_mm: float = CONFIGURED
) -> HeadBias:
    """Correct a T1's bias field by AFCM with three classes over the whole head."""
    field, _ = fit_bias_field(
        volume, 3, first_order_mm=first_order_mm, second_order_mm=second_order_mm
    )
    return HeadBias(divide_by_field(volume, field))


class Aligned(NamedTuple):
    alignment: Alignment
    aligned: Volume
    in_view: Mask
    facts: Measurements


@stage()
def align(t1: Volume, reference: Reference) -> Aligned:
    """Find the head by way of the reference, and put the T1 on the 1 mm AC-PC grid."""
    alignment = align_to_reference(t1, reference)
    aligned = to_acpc(t1, alignment)
    in_view = coverage(t1.grid, alignment.grid, transform=alignment.acpc_to_scanner)
    facts = {
        "alignment_correlation": alignment.correlation,
        "tilt_deg": alignment.tilt_deg,
        "relative_breadth": alignment.proportions[0],
        "relative_height": alignment.proportions[1],
    }
    return Aligned(alignment, aligned, Mask(aligned.with_data(in_view)), facts)


class AlignedPd(NamedTuple):
    aligned: Volume
    in_view: Mask
    facts: Measurements


@stage("pd_bias")
def align_pd(
    pd: Volume,
    t1: Volume,
    t1_in_view: Mask,
    alignment: Alignment,
    reference: Reference,
    *,
    first_order_mm: float = CONFIGURED,
    second_order_mm: float = CONFIGURED,
) -> AlignedPd:
    """Align a measured PD rigidly to its T1, and correct it by AFCM with two classes."""
    placed = place_pd(
        pd,
        t1,
        t1_in_view.data,
        alignment,
        reference,
        first_order_mm=first_order_mm,
        second_order_mm=second_order_mm,
    )
    facts = {"pd_mutual_information": placed.mutual_information}
    return AlignedPd(placed.pd, Mask(t1.with_data(placed.in_view)), facts)
