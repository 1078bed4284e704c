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
_FAT = 1.2
_BRAIN_ML = (300, 2600)


@dataclass(frozen=True, eq=False)
class Cranium:
    """A T1 on an upright 1 mm grid, and a `core` that is mostly brain and CSF."""

    t1: Volume
    core: np.ndarray

    def brain_range(self) -> tuple[float, float]:
        """Ward's bounds, kept between the cortex's blurred rim and the level of muscle."""
        fit = fit_histogram(self.t1.data[self.core][::5])
        (low, high), (dark, grey, white) = fit.bounds, fit.means
        low = np.clip(low, grey - 0.3 * (grey - dark), grey - 0.2 * (grey - dark))
        return float(low), max(high, 1.15 * white)


def strip(
    t1: Volume, method: str, *, low: float | None = None, high: float | None = None, **options: Any
) -> Volume:
    """The brain mask of a T1 by "peel", "ward" or "spamalize", on the T1's grid.

    `low` and `high` bound the brain's intensities, in the scan's own units. They are found
    from the histogram if left out, after a bias correction if both are. `options` go to
    Ward's method: `envelope`, `max_conn` and `min_conn`.
    """
    if method not in METHODS:
        raise CalvariaError(f"There is no method '{method}'. Choose from {', '.join(METHODS)}.")
    given = low is not None or high is not None
    if method == "peel" and given:
        raise CalvariaError("The method 'peel' finds its own threshold. Drop the bounds.")
    cranium = find_cranium(t1, correct_bias=not given)
    if method == "peel":
        dark, grey, _ = isodata_centroids(cranium.t1.data[cranium.core][::5], 3)
        brain = brain_mask(
            cranium.t1.data > (dark + grey) / 2, _peeled(cranium, (dark + 9 * grey) / 10)
        )
    else:
        tissue = within_bounds(cranium, low, high)
        brain = ward(tissue, **options) if method == "ward" else brain_stripper(tissue)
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
    _, grey, white = isodata_centroids(coarse.data, 3)
    bright = coarse.data > (3 * grey + white) / 4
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
