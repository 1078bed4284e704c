"""DEFORM: a surface drawn to an intensity, under a force that keeps it smooth."""

import numpy as np

from calvaria.image.resampling import sample
from calvaria.image.volume import Volume
from calvaria.mesh.extraction import extract
from calvaria.mesh.simplification import simplify
from calvaria.mesh.surface import Surface


def deform(
    image: Volume,
    mask: np.ndarray,
    n_vertices: int,
    inside: float,
    outside: float,
    *,
    internal_weight: float = 0.5,
    external_weight: float = 1.0,
    step: float = 0.4,
    n_steps: int = 40,
) -> Surface:
    """Move the surface of `mask` to where `image` is half-way from `inside` to `outside`.

    In each step a vertex moves `step` times the sum of two forces: `internal_weight` times
    the way to the mean of its neighbours, and up to `external_weight` mm along its normal.
    """
    surface = simplify(extract(image.with_data(mask)).smoothed(3), n_vertices)
    neighbour_mean = surface.neighbour_mean()
    for _ in range(n_steps):
        vertices_mm = surface.vertices_mm
        insideness = 2 * (sample(image, vertices_mm) - outside) / (inside - outside) - 1
        force = internal_weight * (neighbour_mean @ vertices_mm - vertices_mm)
        force += external_weight * insideness.clip(-1, 1)[:, None] * surface.normals()
        surface = surface.with_vertices(vertices_mm + step * force)
    return surface
