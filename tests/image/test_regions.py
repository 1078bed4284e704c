import numpy as np
from support import centred_grid, coordinates, radii

from calvaria.image import MarkedImage, euler_number, grow_region, is_ball, modify_intensity

GRID = centred_grid(20)
X, Y, Z = coordinates(GRID)


def test_one_marker_clears_the_other():
    marked = MarkedImage.unmarked(X).mark_pass(X > -5).mark_stop(X > 5).mark_pass(X > 15)
    np.testing.assert_array_equal(marked.stops, (X > 5) & (X <= 15))
    np.testing.assert_array_equal(marked.passes, (X > -5) & ~marked.stops)


def test_growth_leaks_through_a_small_gap_unless_it_is_elastic():
    wall = (np.abs(X) <= 1) & (np.hypot(Y, Z) > 1)
    image = modify_intensity(np.full(GRID.shape, 5), wall, 9)
    marked = MarkedImage.unmarked(image).mark_pass(X < -15).mark_stop(X > 15)
    np.testing.assert_array_equal(grow_region(marked, 4, 6), ~wall & (X <= 15))
    elastic = grow_region(marked, 4, 6, elastic_mm=2)
    assert elastic[X < -1].all()
    assert not elastic[X > 1].any()


def test_a_cavity_hides_a_handle_from_the_euler_number_alone():
    ring = np.hypot(np.hypot(X, Y) - 12, Z) < 5
    hollow_ring = ring & ~((X == 12) & (Y == 0) & (Z == 0))
    shapes = (radii(GRID) < 9, ring, hollow_ring)
    assert [euler_number(shape) for shape in shapes] == [1, 0, 1]
    assert [is_ball(shape) for shape in shapes] == [True, False, False]
