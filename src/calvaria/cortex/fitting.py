"""The white surface of a hemisphere, and the pial surface that grows out of it."""

import numpy as np

from calvaria.cortex.areas import face_areas_mm2
from calvaria.cortex.collisions import room_mm
from calvaria.cortex.simple_points import carve, grow_ball
from calvaria.image.filters import gauss
from calvaria.image.resampling import sample
from calvaria.image.volume import Volume
from calvaria.mesh.extraction import extract
from calvaria.mesh.simplification import simplify
from calvaria.mesh.surface import Surface, unit_vectors

# A hole in a thin blade of white matter is plugged if its membership stays above this.
# Any other handle is cut.
_FAINT = 0.2
# The first surface keeps this share of a voxel away from voxel centres, so no two sheets touch.
_LEAST_CONTRAST = 0.2
_AREA_PER_VERTEX_MM2 = 1.2
_GAP_MM = 0.3
_WHITE_STEPS, _PIAL_STEPS = 10, 20
_STEP_MM = 0.35
_MAX_THICKNESS_MM = 5.0
_LEAST_THICKNESS_MM = 0.2
# The shares of the way to its neighbours' mean that a vertex goes in each step.
_SLIDING, _FLATTENING = 0.85, 0.15


def first_surface(membership: Volume) -> Surface:
    """A sphere in topology near the half-level of a membership that is 0 at the array's edge."""
    values = membership.data
    ball = grow_ball((values + gauss(values, 1.0)) * (values > _FAINT))
    inside = carve(ball, 0.5 - values)
    size = np.where(inside, values - 0.5, 0.5 - values).clip(_LEAST_CONTRAST)
    dense = extract(membership.with_data(np.where(inside, size, -size)), 0.0).smoothed(2)
    return simplify(dense, round(face_areas_mm2(dense).sum() / _AREA_PER_VERTEX_MM2))


def fit_white(surface: Surface, membership: Volume) -> Surface:
    """Even out the triangles, and move them to the membership's half-level."""
    for _ in range(_WHITE_STEPS):
        surface = surface.with_vertices(surface.vertices_mm + _step_mm(surface, membership))
    return surface


def grow_pial(white: Surface, membership: Volume, is_cortex: np.ndarray) -> Surface:
    """Move the vertices that are cortex outwards to the half-level of the brain's membership.

    Where a sulcus shows no CSF, its two banks stop against each other.
    """
    mobility = (white.spread(is_cortex.astype(float), 3) * is_cortex)[:, None]
    pial, white_normals = white, white.normals()
    for _ in range(_PIAL_STEPS):
        offsets_mm = pial.vertices_mm - white.vertices_mm + mobility * _step_mm(pial, membership)
        lack_mm = _LEAST_THICKNESS_MM * mobility - _along(offsets_mm, white_normals)
        offsets_mm += lack_mm.clip(0) * white_normals
        lengths_mm = np.sqrt(_along(offsets_mm, offsets_mm))
        offsets_mm *= _MAX_THICKNESS_MM / lengths_mm.clip(_MAX_THICKNESS_MM)
        pial = white.with_vertices(white.vertices_mm + offsets_mm)
    return pial


def _step_mm(surface: Surface, membership: Volume) -> np.ndarray:
    vertices_mm, mean = surface.vertices_mm, surface.neighbour_mean()
    normals = unit_vectors(surface.spread(surface.normals(), 1))
    to_mean_mm = mean @ vertices_mm - vertices_mm
    bulge_mm = _along(to_mean_mm, normals)
    slide_mm = _SLIDING * (to_mean_mm - bulge_mm * normals)
    pull = (2 * sample(membership, vertices_mm + slide_mm) - 1).clip(-1, 1)
    # Bending that the neighbours share is the fold itself; only the rest is roughness.
    rough_mm = (bulge_mm - mean @ bulge_mm)[:, 0]
    rise_mm = _STEP_MM * surface.spread(pull, 1) + _FLATTENING * (bulge_mm[:, 0] + 2 * rough_mm)
    free_mm = (room_mm(vertices_mm, normals, rise_mm > 0) - _GAP_MM) / 2
    return slide_mm + (np.sign(rise_mm) * np.minimum(np.abs(rise_mm), free_mm))[:, None] * normals


def _along(vectors: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", vectors, directions)[:, None]
