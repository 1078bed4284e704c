"""Shells that stay nested when MNE thins them out to a coarser icosahedron."""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from calvaria.head.shells import Shells
from calvaria.mesh.checks import check_nested
from calvaria.mesh.radial import Fan
from calvaria.mesh.surface import Surface

# The grades of MNE's icosahedron that the surfaces have, and that it takes by default.
BEM_GRADES = (5, 4)
# Rounding to single precision in a file must not bring the gap under its minimum.
_ROUNDING_MM = 0.02


def thinned(surface: Surface, fine: Surface, coarse: Surface) -> Surface:
    """A surface with the faces of the unit sphere `fine`, as MNE reduces it to `coarse`."""
    return coarse.with_vertices(surface.vertices_mm[_shared_vertices(fine, coarse)])


def nested_at_both_grades(shells: Shells, fine: Surface, coarse: Surface, gap_mm: float) -> Shells:
    """Shells on the rays of `fine`, widened until they keep `gap_mm` on those of `coarse` too."""
    centre_mm = _centre_of_rays_mm(shells.inner_skull, fine)
    fans, shared = (Fan(centre_mm, fine), Fan(centre_mm, coarse)), _shared_vertices(fine, coarse)
    radii = [np.linalg.norm(s.vertices_mm - centre_mm, axis=1) for s in shells.by_name.values()]
    wanted_mm = gap_mm + _ROUNDING_MM
    for inner_mm, outer_mm in pairwise(radii):
        push_mm = np.zeros_like(outer_mm)
        push_mm[shared] = fans[1].clear_of(outer_mm[shared], inner_mm[shared], wanted_mm)
        push_mm[shared] -= outer_mm[shared]
        # Each vertex between two shared ones follows them.
        push_mm = np.maximum(push_mm, 3 * fine.neighbour_mean() @ push_mm)
        outer_mm[:] = fans[0].clear_of(outer_mm + push_mm, inner_mm, wanted_mm)
    inner, outer, scalp = (fans[0].surface(radii_mm) for radii_mm in radii)
    result = Shells(inner, outer, scalp, shells.filled)
    check_nested({name: thinned(s, fine, coarse) for name, s in result.by_name.items()}, gap_mm)
    return result


def _shared_vertices(fine: Surface, coarse: Surface) -> np.ndarray:
    return KDTree(fine.vertices_mm).query(coarse.vertices_mm)[1]


def _centre_of_rays_mm(surface: Surface, sphere: Surface) -> np.ndarray:
    """The point from which each vertex lies in the direction of the sphere's."""
    across = np.eye(3) - sphere.vertices_mm[:, :, None] * sphere.vertices_mm[:, None]
    return np.linalg.solve(across.sum(axis=0), np.einsum("nij,nj->i", across, surface.vertices_mm))
