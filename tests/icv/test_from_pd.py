"""The paper's script on a spherical head, whose cavity is known."""

import numpy as np
import pytest
from support import centred_grid, coordinates, dice, radii

from calvaria import CalvariaError
from calvaria.icv import icv_from_pd
from calvaria.icv.measured_pd import without_leaks
from calvaria.icv.skull_base import add_hypophysis, brainstem, cut_below_cerebellum
from calvaria.image import Volume

GRID = centred_grid(85)
X, Y, Z = coordinates(GRID)
R = np.sqrt(X**2 + (Y + 13) ** 2 + (Z - 10) ** 2)
CAVITY = R < 52


def head(gap_radius_mm=0.0):
    pd = np.select([CAVITY, R < 58, R < 66], [100, 5, 90], 2).astype(np.float32)
    pd[(np.hypot(Y + 13, Z - 10) < gap_radius_mm) & (R < 60) & (X > 0)] = 100
    return pd


@pytest.mark.parametrize("scale", [1, 37.5])
def test_cavity_is_freed_from_the_scalp_at_any_intensity_scale(scale):
    found = icv_from_pd(Volume(head(gap_radius_mm=5) * scale, GRID.affine)).data
    assert dice(found, CAVITY) > 0.995
    assert not found[R > 60].any()


def test_edge_of_a_slab_is_not_the_outside_of_the_head():
    in_view = (Z > -20) & (Z < 45)
    found = icv_from_pd(Volume(head() * in_view, GRID.affine), in_view=in_view).data
    assert dice(found, CAVITY & in_view) > 0.99


def test_image_without_a_cavity_is_refused():
    shell = ((R > 60) & (R < 63)).astype(np.float32)
    with pytest.raises(CalvariaError, match="no cranial cavity"):
        icv_from_pd(Volume(shell, GRID.affine))


def test_brainstem_takes_dim_csf_and_stops_at_the_dura():
    from_stem = np.hypot(X, Y + 26 - Z / 10)
    brightness = np.select([from_stem < 6, from_stem < 10, from_stem < 12], [1, 0.5, 0.9], 0)
    found = brainstem(Volume(brightness.astype(np.float32), GRID.affine))
    lower = (Z < -45) & (Z > -80)
    assert found[lower & (from_stem < 5)].all()
    assert found[lower & (from_stem < 9)].mean() > 0.8
    assert not found[from_stem > 11].any()


@pytest.mark.parametrize(("x_mm", "joined"), [(0, True), (14, False)])
def test_hypophysis_is_joined_only_on_the_midline(x_mm, joined):
    cavity, gland = Z > -20, np.sqrt((X - x_mm) ** 2 + Y**2 + (Z + 25) ** 2) < 5
    found = add_hypophysis(cavity, Volume((cavity | gland).astype(np.float32), GRID.affine))
    assert (found[gland].mean() > 0.9) == joined


def test_canal_is_cut_ten_millimetres_below_the_cerebellum():
    fossa, canal = (np.hypot(X, Y) < 40) & (Z >= -40) & (Z < 0), (np.hypot(X, Y) < 9) & (Z < 0)
    np.testing.assert_array_equal(cut_below_cerebellum(fossa | canal), fossa | canal & (Z >= -50))
    np.testing.assert_array_equal(cut_below_cerebellum(fossa), fossa)


def test_canal_is_cut_below_a_fossa_that_widens_slowly():
    funnel = (np.hypot(X, Y) < np.maximum(14, 14 + (Z + 50) / 2)) & (Z < 0)
    assert Z[cut_below_cerebellum(funnel)].min() == pytest.approx(-45, abs=1)


def test_fat_beyond_a_thin_bone_stays_outside():
    pd = head()
    pd[(R >= 53) & (R < 58) & (Z < -20)] = 65
    found = icv_from_pd(Volume(pd, GRID.affine)).data
    assert np.count_nonzero(found & (R >= 53)) < 100


@pytest.mark.parametrize(("leak_mm", "is_cut"), [(4, False), (18, True)])
def test_a_measured_cavity_that_leaks_is_held_to_the_artificial_one(leak_mm, is_cut):
    grid = centred_grid(56)
    x, y, z = coordinates(grid)
    ball = radii(grid) < 30
    measured = (radii(grid) < 31) | ((np.hypot(x, y) < leak_mm) & (z < 0))
    kept = without_leaks(Volume(measured, grid.affine), Volume(ball, grid.affine)).data
    np.testing.assert_array_equal(kept[z > -20], measured[z > -20])
    assert kept[z < -34].any() != is_cut
