"""From a closed surface to the share of each voxel that lies inside it."""

import numpy as np

from calvaria._compute import kernel
from calvaria.image.volume import Grid, Volume
from calvaria.mesh.geometry import squared_to_triangle
from calvaria.mesh.surface import Surface
from calvaria.mesh.vectors import triangle_at

_RAYS_PER_AXIS = 2


def inside_fraction(surface: Surface, grid: Grid) -> Volume:
    """For each voxel, the share from 0 to 1 inside `surface`, by winding number.

    Four rays run through each column of voxels along the last axis.
    """
    steps = np.zeros(grid.shape, np.float32)
    # The odd shift keeps rays from passing exactly through edges of regular meshes.
    indices = grid.to_indices(surface.vertices_mm) + np.array([1.3e-6, 2.9e-6, 0])
    handedness = float(np.sign(np.linalg.det(grid.affine)))
    xs, ys = ((indices[:, axis] + 0.5) * _RAYS_PER_AXIS - 0.5 for axis in range(2))
    _add_crossings(xs, ys, indices[:, 2].copy(), surface.faces, handedness, steps)
    _wind(steps)
    return Volume(steps, grid.affine)


@kernel
def _wind(steps: np.ndarray) -> None:
    """Sum the steps along each column, and keep the sums between 0 and 1."""
    for x in range(steps.shape[0]):
        for y in range(steps.shape[1]):
            winding = np.float32(0)
            for z in range(steps.shape[2]):
                winding += steps[x, y, z]
                steps[x, y, z] = min(max(winding, np.float32(0)), np.float32(1))


@kernel
def _add_crossings(
    xs: np.ndarray,
    ys: np.ndarray,
    zs: np.ndarray,
    faces: np.ndarray,
    handedness: float,
    steps: np.ndarray,
) -> None:
    """`xs` and `ys` count rays, and `zs` voxels."""
    n_x, n_y, n_z = steps.shape
    n = _RAYS_PER_AXIS
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        first_x = max(0, int(np.ceil(min(xs[a], xs[b], xs[c]))))
        last_x = min(n * n_x - 1, int(np.floor(max(xs[a], xs[b], xs[c]))))
        first_y = max(0, int(np.ceil(min(ys[a], ys[b], ys[c]))))
        last_y = min(n * n_y - 1, int(np.floor(max(ys[a], ys[b], ys[c]))))
        for x in range(first_x, last_x + 1):
            for y in range(first_y, last_y + 1):
                at_a = (xs[b] - x) * (ys[c] - y) - (xs[c] - x) * (ys[b] - y)
                at_b = (xs[c] - x) * (ys[a] - y) - (xs[a] - x) * (ys[c] - y)
                at_c = (xs[a] - x) * (ys[b] - y) - (xs[b] - x) * (ys[a] - y)
                if min(at_a, at_b, at_c) <= 0 <= max(at_a, at_b, at_c):
                    continue
                area = at_a + at_b + at_c
                z = (at_a * zs[a] + at_b * zs[b] + at_c * zs[c]) / area
                z = max(z + 0.5, 0.0)
                level, entering = int(z), -handedness * np.sign(area) / n**2
                if level < n_z:
                    steps[x // n, y // n, level] += entering * (level + 1 - z)
                if level + 1 < n_z:
                    steps[x // n, y // n, level + 1] += entering * (z - level)


def voxelize(surface: Surface, grid: Grid) -> np.ndarray:
    """Wolters' VOXELIZE: the voxels that a surface passes.

    Parameters
    ----------
    surface : Surface
        Any mesh of triangles.
    grid : Grid
        In the same RAS mm.

    Returns
    -------
    (x, y, z) ndarray of bool
        The voxels of `grid` whose centres are within half a voxel's diagonal of the surface.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> from calvaria.mesh import extract, voxelize
    >>> radii_mm = np.linalg.norm(np.indices((25, 25, 25)) - 12, axis=0)
    >>> ball = Volume(10 - radii_mm, np.eye(4))  # Positive within 10 mm.
    >>> np.flatnonzero(voxelize(extract(ball, 0), ball.grid)[12, 12]).tolist()
    [2, 22]
    """
    shell = np.zeros(grid.shape, bool)
    _mark_near(grid.to_indices(surface.vertices_mm), surface.faces, shell)
    return shell


def fill(surface: Surface, grid: Grid) -> np.ndarray:
    """Wolters' FILL: the voxels that lie more than half inside a closed surface.

    Wolters fills the voxelised shell, which adds most of a voxel all round. This does not.

    Parameters
    ----------
    surface : Surface
        A closed surface.
    grid : Grid
        In the same RAS mm.

    Returns
    -------
    (x, y, z) ndarray of bool
        On `grid`.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> from calvaria.mesh import extract, fill
    >>> radii_mm = np.linalg.norm(np.indices((25, 25, 25)) - 12, axis=0)
    >>> ball = Volume(10 - radii_mm, np.eye(4))  # Positive within 10 mm.
    >>> round(int(fill(extract(ball, 0), ball.grid).sum()) * ball.grid.voxel_ml)
    4
    """
    return inside_fraction(surface, grid).data > 0.5


@kernel
def _mark_near(vertices: np.ndarray, faces: np.ndarray, shell: np.ndarray) -> None:
    for face in range(len(faces)):
        a, b, c = triangle = triangle_at(vertices, faces, face)
        low = [max(int(min(a[n], b[n], c[n])), 0) for n in range(3)]
        high = [min(int(max(a[n], b[n], c[n]) + 2), shell.shape[n]) for n in range(3)]
        for x in range(low[0], high[0]):
            for y in range(low[1], high[1]):
                for z in range(low[2], high[2]):
                    centre = (float(x), float(y), float(z))
                    shell[x, y, z] |= squared_to_triangle(centre, triangle) < 0.75
