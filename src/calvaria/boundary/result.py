"""A fitted boundary, with what the images showed at each of its vertices."""

from dataclasses import dataclass

import numpy as np

from calvaria.mesh.surface import Surface


@dataclass(frozen=True, eq=False)
class Boundary:
    """The cavity's closed `surface` in AC-PC space. The other fields have a row per vertex.

    `normals` point outwards. `scale_mm` is the model's expected absolute error along them, and
    `regional_scale_mm` that of the mean error within about 2 cm, which is what changes a volume.
    `in_view` says that some channel's field of view holds the vertex. `visibility`, from 0 to 1,
    is the model's belief that a channel shows tissue there, and not padding or a void. Where it
    is low, the surface follows the usual shape of a skull. `at_foramen` marks the flat end at
    the foramen magnum, which landmarks place.
    """

    surface: Surface
    normals: np.ndarray
    scale_mm: np.ndarray
    regional_scale_mm: np.ndarray
    in_view: np.ndarray
    visibility: np.ndarray
    at_foramen: np.ndarray

    @property
    def areas_mm2(self) -> np.ndarray:
        """Each vertex's share of the surface."""
        return vertex_areas_mm2(self.surface)


def vertex_areas_mm2(surface: Surface) -> np.ndarray:
    a, b, c = surface.vertices_mm[surface.faces.T]
    thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
    return np.bincount(surface.faces.ravel(), np.repeat(thirds, 3), len(surface.vertices_mm))
