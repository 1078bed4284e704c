"""A scan's header, held against what its sidecar says of the acquisition."""

from collections.abc import Mapping, Sequence
from math import isclose
from typing import Any

# Slices thinner than this come from a 3D acquisition, which leaves no gaps.
_THINNEST_2D_MM = 2.0
# Scanners reconstruct two or four slices for each that they acquire.
_OVERLAPS = (1, 2, 4)


def measure_acquisition(known: Mapping[str, Any]) -> dict[str, float]:
    """The measurements that follow from a sidecar's fields and from the header's `voxel_mm`,
    whose axes run right, front and up."""
    found: dict[str, float] = {}
    if "sidecar_problem" in known:
        found["broken_sidecar"] = 1
    if (corrected := _is_distortion_corrected(known)) is not None:
        found["uncorrected_distortion"] = int(not corrected)
    pairs = [
        (header_mm, stated_mm)
        for header_mm in _slice_spacings_mm(known.get("voxel_mm", ()), known)
        for stated_mm in _stated_spacings_mm(header_mm, known)
    ]
    if pairs:
        errors_pct = [100 * (header_mm / stated_mm - 1) for header_mm, stated_mm in pairs]
        error_pct, (header_mm, _) = min(
            zip(errors_pct, pairs, strict=True), key=lambda e: abs(e[0])
        )
        found["slice_spacing_error_pct"] = round(error_pct, 2)
        found["header_slice_spacing_mm"] = header_mm
        found["stated_slice_spacing_mm"] = pairs[0][1]
    return found


def _is_distortion_corrected(known: Mapping[str, Any]) -> bool | None:
    """Siemens marks its images ND, DIS2D or DIS3D. None where nothing is said."""
    if "gradient_correction" in known:
        return known["gradient_correction"]
    words = {*known.get("image_type", ()), *known.get("image_type_text", ())}
    return True if words & {"DIS2D", "DIS3D"} else False if "ND" in words else None


def _slice_spacings_mm(voxel_mm: Sequence[float], known: Mapping[str, Any]) -> Sequence[float]:
    """The header's spacing along each axis that may be that of the slices."""
    if voxel_mm and (directions := known.get("slice_orientation")):
        in_plane = [directions[axis] ** 2 + directions[axis + 3] ** 2 for axis in range(3)]
        return [voxel_mm[in_plane.index(min(in_plane))]]
    # Pixels are square, so of two like edges and another, the other joins the slices.
    odd_mm = [mm for mm in voxel_mm if sum(isclose(mm, m, rel_tol=0.002) for m in voxel_mm) == 1]
    return odd_mm or voxel_mm


def _stated_spacings_mm(header_mm: float, known: Mapping[str, Any]) -> list[float]:
    """The spacings that the sidecar allows, its plain meaning first."""
    spacing_mm = known.get("sidecar_slice_spacing_mm")
    thickness_mm = known.get("sidecar_slice_thickness_mm")
    if spacing_mm:
        # A few scanners store the gap in place of the spacing.
        is_gap = thickness_mm and spacing_mm < 0.45 * thickness_mm
        return [spacing_mm, spacing_mm + thickness_mm] if is_gap else [spacing_mm]
    if not thickness_mm:
        return []
    kind = known.get("acquisition_type", "2D" if thickness_mm >= _THINNEST_2D_MM else "3D")
    if kind.upper() == "2D":
        return [thickness_mm, min(max(header_mm, thickness_mm), 2 * thickness_mm)]
    return [thickness_mm / overlap for overlap in _OVERLAPS]
