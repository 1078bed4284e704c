"""Wolters' markers and region growing, which steer a segmentation whatever the intensity."""

from dataclasses import dataclass

import numpy as np

from calvaria.image.components import label_components
from calvaria.image.morphology import dilate, erode
from calvaria.image.volume import Spacing


@dataclass(frozen=True, eq=False)
class MarkedImage:
    """An image with the markers that steer `grow_region`. Setting one marker clears the other.

    Attributes
    ----------
    image : (x, y, z) ndarray
        Intensities, in any unit.
    stops, passes : (x, y, z) ndarray of bool
        Wolters' STOP voxels, which growth never enters, and PASS voxels, where it starts.

    Examples
    --------
    >>> image = np.arange(8.0).reshape(2, 2, 2)
    >>> marked = MarkedImage.unmarked(image).mark_stop(image > 3).mark_pass(image == 7)
    >>> int(marked.stops.sum()), int(marked.passes.sum())
    (3, 1)
    """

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
    """Wolters' MODINT: set a region of an image to one intensity.

    Parameters
    ----------
    image : (x, y, z) ndarray
        Intensities, in any unit.
    mask : (x, y, z) ndarray of bool
        The region.
    intensity : float
        In the image's unit.

    Returns
    -------
    (x, y, z) ndarray
        A changed copy.

    Examples
    --------
    >>> image = np.array([[[1, 9, 2]]])
    >>> modify_intensity(image, image > 5, 0).tolist()
    [[[1, 0, 2]]]
    """
    return np.where(mask, intensity, image)


def grow_region(
    marked: MarkedImage,
    low: float,
    high: float,
    *,
    elastic_mm: float = 0.0,
    spacing_mm: Spacing = 1.0,
) -> np.ndarray:
    """Wolters' ERG: grow from the PASS voxels through faces, and never into a STOP voxel.

    Parameters
    ----------
    marked : MarkedImage
        The image and its markers.
    low, high : float
        The intensities that may be entered, both included, in the image's unit.
    elastic_mm : float
        The front is a ball of this radius, and cannot pass a narrower gap.
    spacing_mm : float or three floats
        The size of a voxel, along all axes of the array or along each.

    Returns
    -------
    (x, y, z) ndarray of bool
        The region, with the PASS voxels.

    Examples
    --------
    >>> from calvaria.image import MarkedImage, grow_region
    >>> image = np.array([[[6.0, 5.0, 5.0, 0.0, 5.0]]])
    >>> grow_region(MarkedImage.unmarked(image).mark_pass(image == 6), 4, 7).tolist()
    [[[True, True, True, False, False]]]
    """
    allowed = marked.passes | ((marked.image >= low) & (marked.image <= high) & ~marked.stops)
    centres = erode(allowed, elastic_mm, spacing_mm=spacing_mm)
    labels = label_components(centres, connectivity=6)
    seeded = np.zeros(labels.max() + 1, bool)
    seeded[labels[centres & dilate(marked.passes, elastic_mm, spacing_mm=spacing_mm)]] = True
    return marked.passes | dilate(seeded[labels], elastic_mm, spacing_mm=spacing_mm)
