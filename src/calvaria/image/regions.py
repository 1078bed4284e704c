"""Wolters' markers and region growing, which steer a segmentation whatever the intensity."""

from dataclasses import dataclass

import numpy as np

from calvaria.image.components import label_components
from calvaria.image.morphology import dilate, erode
from calvaria.image.volume import Spacing


@dataclass(frozen=True, eq=False)
class MarkedImage:
    """An image with its STOP and PASS markers. Setting one marker clears the other."""

    image: np.ndarray
    stops: np.ndarray
    passes: np.ndarray

    @classmethod
    def unmarked(cls, image: np.ndarray) -> "MarkedImage":
        return cls(image, np.zeros(image.shape, bool), np.zeros(image.shape, bool))

    def mark_stop(self, mask: np.ndarray) -> "MarkedImage":
        return MarkedImage(self.image, self.stops | mask, self.passes & ~mask)

    def mark_pass(self, mask: np.ndarray) -> "MarkedImage":
        return MarkedImage(self.image, self.stops & ~mask, self.passes | mask)


def modify_intensity(image: np.ndarray, mask: np.ndarray, intensity: float) -> np.ndarray:
    """MODINT: a copy of the image with `intensity` throughout the mask."""
    return np.where(mask, intensity, image)


def grow_region(
    marked: MarkedImage,
    low: float,
    high: float,
    *,
    elastic_mm: float = 0.0,
    spacing_mm: Spacing = 1.0,
) -> np.ndarray:
    """ERG: grow from the PASS voxels through intensities from `low` to `high`, never into STOP.

    With `elastic_mm`, the front is a ball of that radius, and cannot pass a narrower gap.
    """
    allowed = marked.passes | ((marked.image >= low) & (marked.image <= high) & ~marked.stops)
    centres = erode(allowed, elastic_mm, spacing_mm=spacing_mm)
    labels = label_components(centres, connectivity=6)
    seeded = np.zeros(labels.max() + 1, bool)
    seeded[labels[centres & dilate(marked.passes, elastic_mm, spacing_mm=spacing_mm)]] = True
    return marked.passes | dilate(seeded[labels], elastic_mm, spacing_mm=spacing_mm)
