"""From measurements to named flags and a verdict of pass, warn or fail."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Check:
    """A measurement passes within `good`, warns within `usable`, and fails beyond.

    `advice` is formatted with the measurements.
    """

    flag: str
    measurement: str
    good: tuple[float, float]
    usable: tuple[float, float]
    advice: str


ANY = (-inf, inf)
_LOOK = "Look at the mask on the scan."
# What the advice says of a scan whose record does not name these.
_UNRECORDED = {"contrast": "T1w", "looks_like": "T2w", "pd_fault": "does not fit the head"}
CHECKS = (
    Check(
        "no_scalp", "scalp_level", (0.15, inf), (0.15, inf),
        "There is no scalp around the brain: the scan looks skull-stripped. "
        "Give the whole-head scan.",
    ),
    Check(
        "not_t1_weighted", "white_grey_contrast", (0.0, inf), (0.0, inf),
        "White matter is no brighter than cortex, and the scan looks like a {looks_like}. If it "
        "is one, give --contrast {looks_like} or rename the file. Else give a T1-weighted scan.",
    ),
    Check(
        "wrong_contrast", "wrong_contrast", (0, 0), (0, 0),
        "The scan was taken for a {contrast}, and looks like a {looks_like}. If it is one, give "
        "--contrast {looks_like} or rename the file.",
    ),
    Check(
        "other_kind_of_t1", "other_kind_of_t1", (0, 0), ANY,
        "The scan was taken for a {contrast}, and looks like a {looks_like}. If it is one, give "
        "--contrast {looks_like} or rename the file.",
    ),
    Check(
        "poor_alignment", "alignment_correlation", (0.4, inf), (0.3, inf),
        "The head does not resemble the T1 reference (correlation {alignment_correlation:.2f}). "
        "Check that the scan is T1-weighted and that its voxel size is right.",
    ),
    Check(
        "poor_registration", "registration_correlation", (0.55, inf), ANY,
        "The reference fits badly (local correlation {registration_correlation:.2f}). "
        "Check that the scan is T1-weighted and free of artefacts.",
    ),
    Check(
        "registration_lost", "registration_lost", (0, 0), (0, 0),
        "The registration failed, and only a T1-weighted scan can do without it. Check the scan "
        "for artefacts, and that it is a {contrast}.",
    ),
    Check(
        "eiss_fallback", "registration_failed", (0, 0), ANY,
        "The registration failed, so the cavity was estimated from the T1 alone. " + _LOOK,
    ),
    Check(
        "extreme_deformation", "jacobian_ratio", (0, 5), ANY,
        "The reference is strongly deformed (Jacobian range {jacobian_ratio:.0f} to 1). " + _LOOK,
    ),
    Check(
        "faint_boundary", "edge_contrast", (0.35, inf), (0.25, inf),
        "The skull is barely darker than the cortex (contrast {edge_contrast:.2f}). " + _LOOK,
    ),
    Check(
        "cavity_cut", "missing_pct", (0, 0.5), (0, 10),
        "The field of view cuts off about {missing_ml:.0f} ml ({missing_pct:.1f} %) of the "
        "cavity, which the volume lacks. Use a scan that covers the whole cranium.",
    ),
    Check(
        "cavity_blanked", "blank_border_pct", (0, 3), (0, 15),
        "{blank_border_pct:.0f} % of the cavity borders on voxels that were set to zero, so part "
        "of it may be gone. Use the scan from before defacing or masking.",
    ),
    Check(
        "unusual_breadth", "relative_breadth", (0.78, 1.25), (0.6, 1.6),
        "The head is {relative_breadth:.2f} times as broad for its length as the reference. "
        "Check the slice spacing in the header.",
    ),
    Check(
        "unusual_height", "relative_height", (0.76, 1.02), (0.6, 1.3),
        "The head is {relative_height:.2f} times as high for its size as the reference. "
        "Check the slice spacing in the header.",
    ),
    Check(
        "unusual_size", "cavity_ml", (1000, 2150), (750, 2600),
        "A cavity of {cavity_ml:.0f} ml is not that of an adult. Check the voxel size in the "
        "header. Infants' heads are not supported.",
    ),
    Check(
        "unusual_brain_fraction", "brain_fraction", (0.55, 0.97), (0.35, 1),
        "Brain fills {brain_fraction:.0%} of the cavity, which is unusual. " + _LOOK,
    ),
    Check(
        "estimates_disagree", "estimates_dice", (0.94, 1), (0.88, 1),
        "The boundaries from the PD and from the T1 disagree (Dice {estimates_dice:.3f}). " + _LOOK,
    ),
    Check(
        "references_disagree", "icv_spread_pct", (0, 2), (0, 5),
        "The references give volumes with a spread of {icv_spread_pct:.1f} %. " + _LOOK,
    ),
    Check(
        "coarse_voxels", "largest_voxel_mm", (0, 2.5), (0, 6.5),
        "Voxels of {largest_voxel_mm:.1f} mm blur the skull. Use a scan of about 1 mm.",
    ),
    Check(
        "head_reoriented", "tilt_deg", (0, 60), ANY,
        "The head lies {tilt_deg:.0f} degrees from what the header says. It was found, but left "
        "and right may be swapped. Correct the header.",
    ),
    Check(
        "doubtful_header", "doubtful_header", (0, 0), ANY,
        "The header's orientation is missing or contradicts itself; see the repairs. "
        "Check its voxel size.",
    ),
    Check(
        "pd_set_aside", "pd_coverage", (0.01, 1), ANY,
        "The PD scan {pd_fault}, and was not used. Give the right one, or --ignore pd.",
    ),
    Check(
        "t2_set_aside", "t2_set_aside", (0, 0), ANY,
        "The T2w scan {t2_fault}, and was not used. Give the right one, or --ignore t2.",
    ),
    Check(
        "scalp_filled_in", "scalp_filled_pct", (0, 0.3), ANY,
        "{scalp_filled_pct:.1f} % of the upper scalp is defaced or out of view, and was filled "
        "in. This affects the head model, not the ICV.",
    ),
)  # fmt: skip


def judge(measurements: Mapping[str, float]) -> tuple[str, dict[str, str]]:
    """The verdict, and the advice for each flag, those that fail first."""
    failures: dict[str, str] = {}
    warnings: dict[str, str] = {}
    named = {**_UNRECORDED, **measurements}
    for check in CHECKS:
        value = measurements.get(check.measurement)
        if value is None or check.good[0] <= value <= check.good[1]:
            continue
        usable = check.usable[0] <= value <= check.usable[1]
        (warnings if usable else failures)[check.flag] = check.advice.format_map(named)
    return "fail" if failures else "warn" if warnings else "pass", failures | warnings
