"""Which pixels of a slice through AC-PC space could show the face or an ear."""

import numpy as np
from scipy.ndimage import distance_transform_edt

# Enough to show the skull base and the orbits' roofs, and too little to reach the skin's profile.
_KEPT_MM = 7.0
# The face lies beneath a plane that rises from behind the ears to the top of the forehead.
_PLANE_Y_MM, _PLANE_SLOPE = -60.0, 0.5


def distance_to_cavity_mm(inside: np.ndarray) -> np.ndarray:
    """Within a slice of 1 mm pixels, which is never less than the distance in space."""
    return distance_transform_edt(~inside) if inside.any() else np.full(inside.shape, np.inf)


def face_pixels(points_mm: np.ndarray, distance_mm: np.ndarray) -> np.ndarray:
    """True where a picture must be blank. The vault and the rim of the cavity stay."""
    _, y_mm, z_mm = np.moveaxis(points_mm, -1, 0)
    return (z_mm < _PLANE_SLOPE * (y_mm - _PLANE_Y_MM)) & (distance_mm > _KEPT_MM)
