"""The topology of a mask: 26-connected objects on a 6-connected background."""

import numpy as np
from skimage import measure

from calvaria.image.components import fill_holes, label_components


def euler_number(mask: np.ndarray) -> int:
    """Components plus cavities minus handles."""
    return int(measure.euler_number(mask, connectivity=3))


def is_ball(mask: np.ndarray) -> bool:
    """One piece without cavities or handles. A cavity can hide a handle from the Euler number."""
    solid = label_components(mask).max() == 1 and np.array_equal(fill_holes(mask), mask)
    return bool(solid) and euler_number(mask) == 1
