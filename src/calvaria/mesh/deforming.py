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
    """Move the surface of a mask to where an image is half-way between two intensities.

    Parameters
    ----------
    image : Volume
        Intensities in any unit.
    mask : (x, y, z) ndarray of bool
        The start, on the image's grid.
    n_vertices : int
        The size of the mesh.
    inside, outside : float
        The intensities on the two sides of the boundary.
    internal_weight : float
        One force is this share of the way to the mean of a vertex's neighbours.
    external_weight : float
        The other is up to this many mm along its normal.
    step : float
        A vertex moves by this share of their sum, in each step.
    n_steps : int
        The number of steps.

    Returns
    -------
    Surface
        In the image's RAS mm.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> radii_mm = np.linalg.norm(np.indices((25, 25, 25)) - 12, axis=0)
    >>> ball = Volume(10 - radii_mm, np.eye(4))  # Positive within 10 mm.
    >>> surface = deform(ball, ball.data > 3, 300, inside=1, outside=-1)
    >>> round(float(np.linalg.norm(surface.vertices_mm - 12, axis=1).mean()))
    10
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
