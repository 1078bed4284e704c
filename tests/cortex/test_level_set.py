import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import centred_grid, coordinates, radii

from calvaria.cortex import tgdm
from calvaria.image import Volume, gauss
from calvaria.mesh.checks import check_sphere, count_self_intersections, euler_characteristic

GRID = centred_grid(22)
X, Y, Z = coordinates(GRID)


def membership(depth_mm):
    return Volume(np.clip(0.5 + depth_mm / 3, 0, 1), GRID.affine)


@pytest.mark.parametrize("start_mm", [4, 20])
def test_front_travels_to_the_half_level_from_either_side(start_mm):
    surface = tgdm(membership(13.3 - radii(GRID)), start=radii(GRID) < start_mm)
    check_sphere(surface, "front")
    assert np.abs(np.linalg.norm(surface.vertices_mm, axis=1) - 13.3).max() < 0.15


def test_torus_gives_a_sphere_unless_the_start_is_a_torus():
    from_ring_mm = np.hypot(np.hypot(X, Y) - 13, Z)
    surface = tgdm(membership(5 - from_ring_mm))
    check_sphere(surface, "cut ring")
    assert surface.volume_ml() == pytest.approx(2 * np.pi**2 * 13 * 25 / 1000, rel=0.04)
    assert euler_characteristic(tgdm(membership(5 - from_ring_mm), start=from_ring_mm < 2)) == 0


def test_curvature_holds_back_a_thin_spike():
    depth_mm = np.maximum(8 - radii(GRID), np.where(np.abs(Z) < 18, 0.5 - np.hypot(X, Y), -9))
    start = radii(GRID) < 6
    free, stiff = (tgdm(membership(depth_mm), start=start, curvature_weight=w) for w in (0, 0.5))
    assert stiff.vertices_mm[:, 2].max() < free.vertices_mm[:, 2].max()


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_any_sponge_gives_one_sphere(seed):
    noise = gauss(np.random.default_rng(seed).normal(size=(16, 16, 16)), 1)
    surface = tgdm(Volume(np.clip(0.55 + 4 * noise, 0, 1), np.eye(4)))
    check_sphere(surface, "sponge")
    assert count_self_intersections(surface) == 0
