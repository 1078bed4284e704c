"""The topology of a mask: 26-connected objects on a 6-connected background."""

import numpy as np
from skimage import measure

from calvaria.image.components import fill_holes, label_components


def euler_number(mask: np.ndarray) -> int:
    """The Euler number of a mask whose voxels join by faces, edges and corners.

    Parameters
    ----------
    mask : (x, y, z) ndarray of bool
        The object.

    Returns
    -------
    int
        Components plus cavities minus handles.

    Examples
    --------
    >>> ring = np.ones((3, 3, 1), bool)
    >>> ring[1, 1] = False
    >>> euler_number(ring)
    0
    """
    return int(measure.euler_number(mask, connectivity=3))


def is_ball(mask: np.ndarray) -> bool:
    """Whether a mask is one piece without cavities or handles.

    The Euler number alone cannot tell, since a cavity hides a handle from it.

    Parameters
    ----------
    mask : (x, y, z) ndarray of bool
        The object.

    Returns
    -------
    bool
        True if its surface has the topology of a sphere.

    Examples
    --------
    >>> cube = np.ones((3, 3, 3), bool)
    >>> is_ball(cube)
    True
    >>> cube[1, 1] = False
    >>> is_ball(cube)
    False
    """
    solid = label_components(mask).max() == 1 and np.array_equal(fill_holes(mask), mask)
    return bool(solid) and euler_number(mask) == 1
