"""Telling a label image from other images."""

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.image.volume import Volume

_MOST_LABELS = 1000
# Images are read as float32, which holds every whole number below this.
_LARGEST_LABEL = 2**24 - 1
_WHOLE_TOLERANCE = 1e-3
# The share of a region's voxel faces that lie within it: 0.67 for a flat sheet of one voxel.
_LEAST_COHERENCE = 0.4
# More values than this are judged one by one, since a blurred mask is mostly its two ends.
_FEW_LABELS = 16
_REMEDY = "Give a segmentation with 0 outside, and resample it only by nearest neighbour."


def as_labels(image: Volume) -> Volume:
    """The image as int32. Raises CalvariaError if its values are intensities or the like."""
    if image.data.ndim != 3:
        raise _refusal(f"it has {image.data.ndim} dimensions")
    if not np.isfinite(image.data).all():
        raise _refusal("some values are not finite")
    low, high = float(image.data.min()), float(image.data.max())
    if high > _LARGEST_LABEL:
        raise CalvariaError(f"Its label {high:.0f} is above {_LARGEST_LABEL}. Renumber the labels.")
    if low < -_WHOLE_TOLERANCE:
        raise _refusal(f"it has negative values, down to {low:g}")
    labels = image.data
    if labels.dtype.kind == "f":
        labels = np.rint(labels)
        if np.abs(image.data - labels).max() > _WHOLE_TOLERANCE:
            raise _refusal("some values are not whole numbers")
    labels = np.ascontiguousarray(labels, np.int32)
    counts = np.bincount(labels.ravel())
    numbers = np.flatnonzero(counts[1:]) + 1
    if not len(numbers):
        raise _refusal("every voxel is 0")
    if len(numbers) > _MOST_LABELS:
        raise _refusal(f"it has {len(numbers)} different values, and the limit is {_MOST_LABELS}")
    within = np.zeros(len(counts))
    for axis in range(3):
        moved = np.moveaxis(labels, axis, 0)
        within += np.bincount(moved[1:][moved[1:] == moved[:-1]], minlength=len(counts)) / 3
    coherence = within[numbers].sum() / counts[numbers].sum()
    if len(numbers) > _FEW_LABELS:
        coherence = min(coherence, np.median(within[numbers] / counts[numbers]))
    if coherence < _LEAST_COHERENCE:
        raise _refusal(
            f"its {len(numbers)} values do not form regions "
            f"({coherence:.0%} of neighbouring voxels are alike)"
        )
    return image.with_data(labels)


def _refusal(cause: str) -> CalvariaError:
    return CalvariaError(f"This is not a label image: {cause}. {_REMEDY}")
