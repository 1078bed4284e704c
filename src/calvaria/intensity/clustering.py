"""ISODATA and fuzzy C-means (FCM) on intensities. Classes go from dark to bright."""

from dataclasses import dataclass

import numpy as np

from calvaria._compute import kernel, over_rows
from calvaria._lanes import N_LANES, lanes_of, load, store
from calvaria.errors import CalvariaError

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-5  # Of the range of the centroids.


@dataclass(frozen=True, eq=False)
class Classes:
    """What `isodata` finds.

    Attributes
    ----------
    centroids : (n_classes,) ndarray
        The classes' mean intensities, ascending, in the image's unit.
    labels : ndarray of uint8
        Each voxel's class, from 0, in the image's shape.
    """

    centroids: np.ndarray
    labels: np.ndarray


@dataclass(frozen=True, eq=False)
class FuzzyClasses:
    """What `fcm` finds.

    Attributes
    ----------
    centroids : (n_classes,) ndarray
        The classes' intensities, ascending, in the image's unit.
    memberships : (n_classes, ...) ndarray
        Each voxel's share in each class. They sum to 1.
    """

    centroids: np.ndarray
    memberships: np.ndarray


def isodata(image: np.ndarray, n_classes: int) -> Classes:
    """Give each voxel the class of the nearest mean, until the means stand still.

    Parameters
    ----------
    image : ndarray
        Intensities of any shape and unit.
    n_classes : int
        The number of classes.

    Returns
    -------
    Classes
        The classes from dark to bright.

    Examples
    --------
    >>> isodata(np.array([9.0, 50.0, 11.0, 90.0, 52.0, 93.0]), 3).labels.tolist()
    [0, 1, 0, 2, 1, 2]
    """
    centroids = isodata_centroids(image, n_classes)
    labels = np.zeros(image.shape, np.uint8)
    for threshold in (centroids[1:] + centroids[:-1]) / 2:
        labels += image > threshold
    return Classes(centroids, labels)


def isodata_centroids(image: np.ndarray, n_classes: int) -> np.ndarray:
    if not 2 <= n_classes <= 255:
        raise ValueError(f"n_classes must be from 2 to 255, not {n_classes}")
    ordered = np.sort(image, axis=None).astype(np.float64)
    if not ordered.size or ordered[0] == ordered[-1]:
        raise CalvariaError("The image has no contrast, so it cannot be divided into classes.")
    totals = np.concatenate([[0], np.cumsum(ordered)])
    # Starting inside the bulk keeps a few extreme voxels from taking a class.
    low, high = ordered[[ordered.size // 100, -1 - ordered.size // 100]]
    if low == high:
        low, high = ordered[[0, -1]]
    centroids = low + (high - low) * (np.arange(n_classes) + 0.5) / n_classes
    for _ in range(_MAX_ITERATIONS):
        cuts = np.searchsorted(ordered, (centroids[1:] + centroids[:-1]) / 2, side="right")
        edges = np.concatenate([[0], cuts, [ordered.size]])
        counts = np.diff(edges)
        means = np.where(counts, np.diff(totals[edges]) / np.maximum(counts, 1), centroids)
        if (means == centroids).all():
            break
        centroids = means
    return centroids


def fcm(image: np.ndarray, n_classes: int) -> FuzzyClasses:
    """Classify intensities by fuzzy C-means with the exponent 2, started from ISODATA.

    Parameters
    ----------
    image : ndarray
        Intensities of any shape and unit.
    n_classes : int
        The number of classes.

    Returns
    -------
    FuzzyClasses
        The classes from dark to bright.

    Examples
    --------
    >>> classes = fcm(np.array([9.0, 10.0, 11.0, 49.0, 50.0, 51.0]), 2)
    >>> classes.centroids.round().tolist(), classes.memberships.argmax(axis=0).tolist()
    ([10.0, 50.0], [0, 0, 0, 1, 1, 1])
    """
    values = np.ascontiguousarray(image, np.float32).reshape(-1)
    centroids = isodata_centroids(values, n_classes)
    unit_field = np.ones_like(values)
    for _ in range(_MAX_ITERATIONS):
        previous, centroids = (
            centroids,
            next_centroids(values, unit_field, memberships(values, centroids)),
        )
        if np.abs(centroids - previous).max() <= _TOLERANCE * np.ptp(centroids):
            break
    return FuzzyClasses(centroids, memberships(image, centroids))


def memberships(image: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Each voxel's FCM memberships, (n_classes, ...): inverse squared distances that sum to 1."""
    values = np.ascontiguousarray(image, np.float32).reshape(-1)
    result = np.empty((len(centroids), values.size), np.float32)
    span = centroids[-1] - centroids[0]
    over_rows(
        _fill_memberships, values.size, values, np.asarray(centroids, float), 1 / span, result
    )
    return result.reshape(len(centroids), *image.shape)


def next_centroids(values: np.ndarray, field: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """One update, for `values` that are `field` times their class's centroid and have the
    memberships `shares`."""
    weights = np.square(shares)
    weights *= field
    return (weights * values).sum(axis=1).astype(float) / (weights * field).sum(axis=1)


@kernel
def _fill_memberships(
    start: int, stop: int, values: np.ndarray, centroids: np.ndarray, scale: float, out: np.ndarray
) -> None:
    for voxel in range(start, stop, N_LANES):
        count, closeness = stop - voxel, lanes_of(0)
        value = load(values, voxel, count)
        for index in range(len(centroids)):
            distance = (value - centroids[index]) * scale
            # The small term keeps a voxel that sits on a centroid finite.
            own = 1 / (distance * distance + 1e-18)
            store(out, index * len(values) + voxel, count, own)
            closeness += own
        for index in range(len(centroids)):
            at = index * len(values) + voxel
            store(out, at, count, load(out, at, count) / closeness)
