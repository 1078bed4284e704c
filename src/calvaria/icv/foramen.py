"""Where the cavity ends: the plane through basion and opisthion, in AC-PC space.

The plane is level from left to right in the head's own frame, so it turns with the head.
"""

import numpy as np

from calvaria.mesh.surface import Surface, unit_vectors

_FORAMEN_RADIUS_MM = 22.0
# Beyond the foramen, the floor of the skull may fall away at this slope.
_FLOOR_SLOPE = 0.4


def height_above_foramen(points_mm: np.ndarray, foramen_magnum_mm: np.ndarray) -> np.ndarray:
    """How far each of (n, 3) points lies above the lowest that the cavity may reach."""
    relative_mm = points_mm - foramen_magnum_mm.mean(axis=0)
    beyond_mm = np.maximum(np.linalg.norm(relative_mm, axis=1) - _FORAMEN_RADIUS_MM, 0)
    return _FLOOR_SLOPE * beyond_mm + (relative_mm * _up(foramen_magnum_mm)).sum(axis=1)


def above_foramen(surface: Surface, foramen_magnum_mm: np.ndarray) -> Surface:
    """Lift the vertices below the plane of the foramen magnum onto it."""
    lift_mm = np.maximum(-height_above_foramen(surface.vertices_mm, foramen_magnum_mm), 0)
    return surface.with_vertices(surface.vertices_mm + lift_mm[:, None] * _up(foramen_magnum_mm))


def _up(foramen_magnum_mm: np.ndarray) -> np.ndarray:
    basion, opisthion = foramen_magnum_mm
    return unit_vectors(np.cross([1, 0, 0], basion - opisthion))
