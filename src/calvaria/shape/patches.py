"""Patches: connected pieces of edge that have one shape class."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from calvaria.image.components import label_components
from calvaria.mesh.surface import unit_vectors
from calvaria.shape.curvature import ShapeClass
from calvaria.shape.edges import Edges

QUADRIC_TERMS = ("xx", "yy", "zz", "xy", "xz", "yz", "x", "y", "z", "1")
_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
_MOST_FITTED = 2000


@dataclass(frozen=True, eq=False)
class Patch:
    """A connected piece of an edge that has one class of shape.

    Attributes
    ----------
    number : int
        Its value in the image of patches, from 1.
    shape : ShapeClass
        Its class.
    centre_mm : (3,) ndarray
        Its centroid, in RAS mm.
    area_mm2 : float
        Its area.
    normal : (3,) ndarray
        The mean direction of its normals, in RAS.
    quadric : (10,) ndarray
        The coefficients of xx, yy, zz, xy, xz, yz, x, y, z and 1, in mm from `centre_mm`. It is
        zero on the patch, and grows along its normals.
    neighbours : tuple of int
        The numbers of the patches that it touches.
    """

    number: int
    shape: ShapeClass
    centre_mm: np.ndarray
    area_mm2: float
    normal: np.ndarray
    quadric: np.ndarray
    neighbours: tuple[int, ...]


def find_patches(
    edges: Edges, classes: np.ndarray, *, min_area_mm2: float = 20.0
) -> tuple[list[Patch], np.ndarray]:
    """Join neighbouring edge voxels of one class into patches, and fit a quadric to each.

    Parameters
    ----------
    edges : Edges
        From `canny`.
    classes : (n,) ndarray
        The `ShapeClass` of each edge voxel, from `classify`.
    min_area_mm2 : float
        Smaller patches are dropped.

    Returns
    -------
    patches : list of Patch
        Largest first, in the RAS mm of `edges`.
    numbers : (x, y, z) ndarray of int32
        Each voxel's patch, and 0 for none.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> from calvaria.shape import canny, classify, curvatures, find_patches
    >>> radii_mm = np.linalg.norm(np.indices((33, 33, 33)) - 16, axis=0)
    >>> ball = Volume(np.clip(10.5 - radii_mm, 0, 1), np.eye(4))
    >>> edges = canny(ball)
    >>> patches, numbers = find_patches(edges, classify(*curvatures(ball, edges.points_mm)))
    >>> [patch.shape.name for patch in patches]
    ['CONVEX_ELLIPTIC']
    """
    mask = edges.mask.data
    pieces = np.zeros(len(classes), np.int64)
    for shape in ShapeClass:
        own = np.zeros_like(mask)
        own[mask] = classes == shape
        pieces[classes == shape] = label_components(own)[own] + pieces.max()
    areas_mm2 = np.bincount(pieces, edges.areas_mm2)
    largest = np.argsort(-areas_mm2, kind="stable")[: np.count_nonzero(areas_mm2 > min_area_mm2)]
    renumbered = np.zeros(len(areas_mm2), np.int32)
    renumbered[largest] = np.arange(1, len(largest) + 1)
    image = np.zeros(mask.shape, np.int32)
    image[mask] = numbers = renumbered[pieces]

    neighbours, patches = _neighbours(image), []
    members = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])
    for number, own in enumerate(members[1:], 1):
        points_mm, normals, weights = edges.points_mm[own], edges.normals[own], edges.areas_mm2[own]
        centre_mm = np.average(points_mm, axis=0, weights=weights)
        step = len(own) // _MOST_FITTED + 1
        patches.append(
            Patch(
                number,
                ShapeClass(classes[own[0]]),
                centre_mm,
                float(weights.sum()),
                unit_vectors(weights @ normals),
                _fit_quadric(points_mm[::step] - centre_mm, normals[::step]),
                tuple(sorted(neighbours[number])),
            )
        )
    return patches, image


def _fit_quadric(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Least squares on the values, which should be 0, and on the gradients, the normals."""
    rows = np.zeros((4, len(points), len(QUADRIC_TERMS)))
    for term, (i, j) in enumerate(_PAIRS):
        rows[0, :, term] = points[:, i] * points[:, j]
        rows[1 + i, :, term] += points[:, j]
        rows[1 + j, :, term] += points[:, i]
    rows[0, :, 6:9], rows[0, :, 9] = points, 1
    rows[1:, :, 6:9] = np.eye(3)[:, None]
    wanted = np.concatenate([np.zeros(len(points)), normals.T.ravel()])
    # A slight pull to zero decides what the points leave open, as across a plane.
    rows = np.vstack([rows.reshape(len(wanted), -1), 1e-3 * np.eye(len(QUADRIC_TERMS))])
    return np.linalg.lstsq(rows, np.pad(wanted, (0, len(QUADRIC_TERMS))))[0]


def _neighbours(image: np.ndarray) -> dict[int, set[int]]:
    padded, voxels = np.pad(image, 1), np.argwhere(image) + 1
    own, base = padded[tuple(voxels.T)].astype(np.int64), int(image.max()) + 1
    found = defaultdict(set)
    for step in product((-1, 0, 1), repeat=3):
        other = padded[tuple((voxels + step).T)]
        for pair in np.unique((own * base + other)[(other > 0) & (other != own)]).tolist():
            found[pair // base].add(pair % base)
    return found
