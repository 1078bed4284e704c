"""Moving the vertices of a sphere without turning a face over."""

import numpy as np

from calvaria.cortex.sphere import RADIUS_MM
from calvaria.errors import CalvariaError
from calvaria.mesh.surface import Surface, unit_vectors

# A face that keeps less than this share of its area is opened up again, to twice as much.
_LEAST_SHARE = 0.02
_MAX_PUSHES = 300
_SHARES_OF_THE_WAY = (1.0, 0.9, 0.7, 0.5)


def moved_on_sphere(sphere: Surface, warp_mm: np.ndarray) -> Surface:
    """The sphere under a smooth displacement (n, 3), in single precision as its file will be.

    The least bending turns a sliver over, so the corners of such faces are pushed apart. Where
    that is not enough, the displacement itself is lessened.
    """
    least = _LEAST_SHARE * signed_sizes(sphere.vertices_mm, sphere.faces)
    for share in _SHARES_OF_THE_WAY:
        points_mm = _rounded(sphere.vertices_mm + share * warp_mm)
        suspects = np.arange(len(least))
        for _ in range(_MAX_PUSHES):
            sizes = signed_sizes(points_mm, sphere.faces[suspects])
            small = sizes < least[suspects]
            if not small.any():
                break
            faces = sphere.faces[suspects[small]]
            _push_apart(points_mm, faces, 2 * least[suspects[small]] - sizes[small])
            touched = np.zeros(len(points_mm), bool)
            touched[faces] = True
            suspects = np.flatnonzero(touched[sphere.faces].any(axis=1))
        if (signed_sizes(points_mm, sphere.faces) > 0).all():
            return sphere.with_vertices(points_mm)
    raise CalvariaError(
        "A hemisphere cannot be matched to fsaverage without folding its sphere. "
        "Look at the registration and the tissues in the report."
    )


def signed_sizes(points_mm: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """In proportion to the area of each face on a sphere; negative if it is turned over."""
    a, b, c = points_mm[faces.T]
    return np.einsum("ij,ij->i", a, np.cross(b - a, c - a))


def _push_apart(points_mm: np.ndarray, faces: np.ndarray, gains: np.ndarray) -> None:
    """Move the corners as little as will add `gains` to the faces' sizes, in place."""
    corners = points_mm[faces]
    slopes = np.cross(corners[:, [1, 2, 0]], corners[:, [2, 0, 1]])
    slopes -= corners * (slopes * corners).sum(axis=2, keepdims=True) / RADIUS_MM**2
    np.add.at(points_mm, faces, slopes * (gains / (slopes**2).sum(axis=(1, 2)))[:, None, None])
    points_mm[faces] = _rounded(points_mm[faces])


def _rounded(points_mm: np.ndarray) -> np.ndarray:
    return (RADIUS_MM * unit_vectors(points_mm)).astype(np.float32).astype(np.float64)
