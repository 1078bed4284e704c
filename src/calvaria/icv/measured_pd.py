"""Bringing a measured PD onto the AC-PC grid, and completing it with the artificial one."""

from dataclasses import dataclass

import numpy as np

from calvaria.icv.from_pd import pd_brightness
from calvaria.image.morphology import dilate, erode
from calvaria.image.resampling import coverage, resample
from calvaria.image.volume import Volume
from calvaria.intensity.adaptive import divide_by_field, fit_bias_field
from calvaria.reference.folder import Reference
from calvaria.registration.alignment import Alignment, register_rigid, to_acpc

# The jaw and neck move against the skull, so only the cranium steers the alignment.
_CRANIUM_MM = 15.0
_SKULL_MM = 7.0
# The outermost slices of a slab are darkened by its profile.
_SLAB_EDGE_MM = 2.0
# Another person's PD scored up to 1.05, and a head's own 1.08 or more.
_MIN_MUTUAL_INFORMATION = 1.06
_MIN_CSF = 0.65


@dataclass(frozen=True, eq=False)
class MeasuredPd:
    """A bias-corrected `pd` on the AC-PC grid. `in_view` is empty if it is of no use."""

    pd: Volume
    in_view: np.ndarray
    mutual_information: float


def place_pd(
    pd: Volume,
    t1: Volume,
    t1_in_view: np.ndarray,
    alignment: Alignment,
    reference: Reference,
    *,
    first_order_mm: float = 10.0,
    second_order_mm: float = 20.0,
) -> MeasuredPd:
    """Align a PD scan rigidly to a `t1` on the AC-PC grid, and correct it with two classes."""
    brain = resample(reference.brain_mask, alignment.grid, transform=alignment.to_head(reference))
    near = dilate(brain.data > 0.5, _CRANIUM_MM) & t1_in_view
    fit = register_rigid(alignment.in_scanner(t1), pd, mask=near)
    aligned = to_acpc(pd, alignment, transform=fit.transform)
    in_view = coverage(pd.grid, aligned.grid, transform=fit.transform @ alignment.acpc_to_scanner)
    in_view = erode(in_view, _SLAB_EDGE_MM)
    cranium = dilate(brain.data > 0.5, _SKULL_MM) & in_view
    deep = erode(brain.data > 0.5, _CRANIUM_MM) & in_view & t1_in_view
    if fit.score < _MIN_MUTUAL_INFORMATION or not _has_bright_csf(
        aligned.data[deep], t1.data[deep]
    ):
        return MeasuredPd(aligned, np.zeros_like(in_view), fit.score)
    field, _ = fit_bias_field(
        aligned, 2, mask=cranium, first_order_mm=first_order_mm, second_order_mm=second_order_mm
    )
    return MeasuredPd(divide_by_field(aligned, field), in_view, fit.score)


def _has_bright_csf(pd: np.ndarray, t1: np.ndarray) -> bool:
    """A T1 or FLAIR in place of a PD aligns well, and would end the cavity at the brain."""
    return bool(pd.size and np.median(pd[t1 <= np.percentile(t1, 1)]) > _MIN_CSF * np.median(pd))


def complete_pd(
    measured: Volume, in_view: np.ndarray, artificial: Volume
) -> tuple[Volume, np.ndarray]:
    """The measured PD where it is in view and the artificial elsewhere, and where either is."""
    carried = artificial.data >= 0
    brightness = pd_brightness(artificial.data, carried)
    if in_view.any():
        np.copyto(brightness, pd_brightness(measured.data, in_view), where=in_view)
    return measured.with_data(brightness), in_view | carried
