"""Corners: places where the image changes along all three directions."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from calvaria.image.volume import Volume
from calvaria.shape.edges import gradient


def find_corners(
    volume: Volume, *, sigma_mm: float = 1.5, half_window_mm: float = 3.0, threshold: float = 0.03
) -> tuple[np.ndarray, np.ndarray]:
    """Find the places where intensity changes in all three directions.

    Parameters
    ----------
    volume : Volume
        Intensities in any unit.
    sigma_mm : float
        The standard deviation of the blur before differentiating.
    half_window_mm : float
        Half the edge of the cube that the structure tensor is averaged over. No two corners'
        windows overlap.
    threshold : float
        The least strength.

    Returns
    -------
    points_mm : (n, 3) ndarray
        In the volume's RAS mm, strongest first.
    strengths : (n,) ndarray
        The tensor's smallest eigenvalue, as a share of the squared gradient of a strong edge.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> cube = Volume(np.pad(np.ones((20, 20, 20)), 8), np.eye(4))
    >>> points_mm, strengths = find_corners(cube)
    >>> len(points_mm)
    8
    """
    vectors = gradient(volume, sigma_mm)
    squared = np.square(vectors).sum(axis=0)
    vectors /= np.sqrt(np.percentile(squared, 99.9)) or 1
    reach = np.maximum(1, np.rint(half_window_mm / volume.spacing_mm)).astype(int)
    products = {
        (i, j): ndimage.uniform_filter(vectors[i] * vectors[j], tuple(2 * reach + 1))
        for i, j in combinations_with_replacement(range(3), 2)
    }
    # No eigenvalue's minimum exceeds an entry of the diagonal.
    possible = np.all([products[i, i] > threshold for i in range(3)], axis=0)
    tensors = np.empty((np.count_nonzero(possible), 3, 3), np.float32)
    for (i, j), product in products.items():
        tensors[:, i, j] = tensors[:, j, i] = product[possible]
    strengths, voxels = np.linalg.eigvalsh(tensors)[:, 0], np.argwhere(possible)

    taken, kept = np.zeros(possible.shape, bool), []
    for index in np.argsort(-strengths, kind="stable")[: np.count_nonzero(strengths > threshold)]:
        if not taken[tuple(voxels[index])]:
            kept.append(index)
            low, high = np.maximum(voxels[index] - 2 * reach, 0), voxels[index] + 2 * reach + 1
            taken[tuple(map(slice, low, high))] = True
    return volume.grid.to_world(voxels[kept]), strengths[kept]
