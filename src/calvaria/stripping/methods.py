"""One way into the three methods, for a scan on any grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.head.brain import brain_mask, peel
from calvaria.icv.tissue import fit_brain_field
from calvaria.image.components import largest_component
from calvaria.image.filters import lee
from calvaria.image.morphology import closing, dilate, erode
from calvaria.image.regions import modify_intensity
from calvaria.image.resampling import resample, shrink, shrink_to
from calvaria.image.volume import Grid, Volume, bounding_box
from calvaria.intensity.adaptive import divide_by_field, fit_bias_field
from calvaria.intensity.clustering import isodata_centroids
from calvaria.stripping.histogram import fit_histogram
from calvaria.stripping.spamalize import brain_stripper
from calvaria.stripping.ward import ward

METHODS = ("peel", "ward", "spamalize")
# From the vertex to below the cerebellum. The methods take the middle of this for the brain's.
_CRANIUM_MM = 175.0
# A ball of this radius, this far below the vertex, holds nothing but brain and CSF.
_MIDDLE_MM, _VERTEX_TO_MIDDLE_MM = 40.0, 65.0
# Relative to white matter.
_CORE, _FAT = 0.75, 1.2
# Muscle is a little darker than the larger of these shares.
_MUSCLE_TO_GREY, _MUSCLE_TO_WHITE = 0.76, 0.53
_BRAIN_ML = (300, 2600)


@dataclass(frozen=True, eq=False)
class Cranium:
    """A T1 on an upright 1 mm grid, and a `core` that is mostly brain and CSF."""

    t1: Volume
    core: np.ndarray

    def brain_range(self) -> tuple[float, float]:
        """Ward's bounds, with the lower one kept just above the level of muscle."""
        fit = fit_histogram(self.t1.data[self.core][::5])
        (low, high), least = fit.bounds, self.above_muscle()
        return float(np.clip(low, least, 1.04 * least)), max(high, 1.15 * fit.means[2])

    def above_muscle(self) -> float:
        _, grey, white = isodata_centroids(self.t1.data[self.core][::5], 3)
        return float(max(_MUSCLE_TO_GREY * grey, _MUSCLE_TO_WHITE * white))


def strip(
    t1: Volume, method: str, *, low: float | None = None, high: float | None = None, **options: Any
) -> Volume:
    """Extract the brain from a T1-weighted head, without an atlas.

    Parameters
    ----------
    t1 : Volume
        The whole head, on any grid whose affine says where up is.
    method : {"peel", "ward", "spamalize"}
        Wolters' peeling, Ward's intracranial segmentation, or SPAMALIZE's BrainStripper.
    low, high : float, optional
        The brain's lowest and highest intensity, in the scan's own unit; not for "peel". One
        that is left out comes from the histogram, after a bias correction if both are.
    **options
        For "ward": `envelope` (True) smooths the outline. A voxel with at most `max_conn` (2) of
        its six neighbours in the brain leaves it, and one with at least `min_conn` (4) enters.

    Returns
    -------
    Volume
        The brain's boolean mask, on the T1's grid.

    Raises
    ------
    CalvariaError
        If the histogram is not a T1's, or the result has not the size of a brain.

    Examples
    --------
    >>> from calvaria.reference import built_in_reference
    >>> brain = strip(built_in_reference().t1, "peel")
    >>> bool(1500 < brain.data.sum() * brain.grid.voxel_ml < 2000)
    True
    """
    if method not in METHODS:
        raise CalvariaError(f"There is no method '{method}'. Choose from {', '.join(METHODS)}.")
    given = low is not None or high is not None
    if method == "peel" and given:
        raise CalvariaError("The method 'peel' finds its own threshold. Drop the bounds.")
    cranium = find_cranium(t1, correct_bias=not given)
    if method == "peel":
        least = cranium.above_muscle()
        brain = brain_mask(cranium.t1.data > 0.85 * least, _peeled(cranium, 1.08 * least))
    else:
        tissue = within_bounds(cranium, low, high)
        brain = (
            ward(tissue, **options) if method == "ward" else brain_stripper(tissue, cranium.core)
        )
    check_brain_size(brain)
    return t1.with_data(resample(cranium.t1.with_data(brain), t1.grid).data > 0.5)


def find_cranium(t1: Volume, *, correct_bias: bool) -> Cranium:
    coarse = shrink(t1, 3.0)
    tissue = largest_component(coarse.data > isodata_centroids(coarse.data, 2).mean() / 2)
    points_mm = coarse.grid.to_world(np.argwhere(tissue))
    points_mm = points_mm[points_mm[:, 2] > points_mm[:, 2].max() - _CRANIUM_MM]
    grid = Grid.spanning(np.array([points_mm.min(axis=0) - 3, points_mm.max(axis=0) + 3]), 1.0)
    # Where the scan's lattice allows it, keep to it: interpolation blurs thin gaps shut.
    grid.affine[:3, 3] += t1.affine[:3, 3] % 1
    upright = shrink_to(t1, grid)
    corrected = divide_by_field(
        upright, fit_bias_field(upright, 3, first_order_mm=10, second_order_mm=20)[0]
    )
    core = _core(corrected)
    if not correct_bias:
        return Cranium(upright, core)
    corrected = divide_by_field(corrected, fit_brain_field(corrected, core)[0])
    return Cranium(corrected.with_data(lee(corrected.data, 0.1)), core)


def within_bounds(cranium: Cranium, low: float | None, high: float | None) -> np.ndarray:
    if low is None or high is None:
        found = cranium.brain_range()
        low, high = found[0] if low is None else low, found[1] if high is None else high
    if not low < high:
        raise CalvariaError(f"The lower bound, {low:g}, is not below the upper, {high:g}.")
    return (cranium.t1.data >= low) & (cranium.t1.data <= high)


def check_brain_size(brain: np.ndarray) -> None:
    volume_ml = np.count_nonzero(brain) / 1000
    if not _BRAIN_ML[0] <= volume_ml <= _BRAIN_ML[1]:
        raise CalvariaError(
            f"The result, {volume_ml:.0f} ml, is no brain. Check that the scan is a T1-weighted "
            "head, and any bounds that were given."
        )


def _core(t1: Volume) -> np.ndarray:
    """The thickest bright body, closed: white matter with what lies between."""
    coarse = shrink(t1, 2.0)
    # Over the whole head, fat would take the brightest class and leave the brain with muscle.
    tissue = coarse.data > isodata_centroids(coarse.data, 2).mean() / 2
    points_mm = coarse.grid.to_world(np.argwhere(tissue))
    level_mm = points_mm[:, 2].max() - _VERTEX_TO_MIDDLE_MM
    middle_mm = [*points_mm[points_mm[:, 2] >= level_mm, :2].mean(axis=0), level_mm]
    central = coarse.data[tissue][np.linalg.norm(points_mm - middle_mm, axis=1) < _MIDDLE_MM]
    white = np.percentile(central, 85) if central.size else np.inf
    bright = (coarse.data > _CORE * white) & (coarse.data < _FAT * white)
    body = largest_component(erode(bright, 3, spacing_mm=2), connectivity=6)
    if not body.any():
        raise CalvariaError("The scan shows no brain. Check that it is a T1-weighted head.")
    core = closing(dilate(body, 6, spacing_mm=2), 10, spacing_mm=2)
    return resample(coarse.with_data(core), t1.grid).data > 0.5


def _peeled(cranium: Cranium, threshold: float) -> np.ndarray:
    box = bounding_box(cranium.core, 25)
    near = cranium.t1.crop(box)
    lean = near.with_data(modify_intensity(near.data, near.data > _FAT, 0))
    peeled = np.zeros(cranium.core.shape, bool)
    peeled[box] = peel(lean, threshold=threshold, erosion_mm=0, inflation_mm=5)
    return dilate(peeled, 2)
