"""Analytic shapes on anisotropic voxels."""

import numpy as np
import pytest
from support import centred_grid, coordinates, dice, radii

from calvaria import CalvariaError, shape
from calvaria.image import Volume
from calvaria.shape import ShapeClass

GRID = centred_grid(26, (0.8, 1.0, 1.4))
X, Y, Z = coordinates(GRID)
R = radii(GRID)
CUBE = 14.3 - np.max(np.abs([X, Y, Z]), axis=0)


def solid(depth_mm):
    return Volume((50 + 50 * np.tanh(depth_mm)).astype(np.float32), GRID.affine)


def analyse(depth_mm):
    edges = shape.canny(solid(depth_mm))
    mean, gaussian = shape.curvatures(solid(depth_mm), edges.points_mm)
    return edges, mean, gaussian, shape.classify(mean, gaussian)


@pytest.mark.parametrize(
    ("depth_mm", "mean", "gaussian", "expected"),
    [
        (15 - R, -1 / 15, 1 / 225, ShapeClass.CONVEX_ELLIPTIC),
        (R - 15, 1 / 15, 1 / 225, ShapeClass.CONCAVE_ELLIPTIC),
        (12 - np.hypot(X, Z), -1 / 24, 0, ShapeClass.CONVEX_CYLINDRICAL),
        (np.hypot(X, Z) - 12, 1 / 24, 0, ShapeClass.CONCAVE_CYLINDRICAL),
        (0.6 * X + 0.8 * Z, 0, 0, ShapeClass.PLANE),
        ((X**2 - Y**2) / 40 - Z, 0, -1 / 400, ShapeClass.HYPERBOLIC),
    ],
)
def test_curvature_and_class(depth_mm, mean, gaussian, expected):
    edges, found_mean, found_gaussian, classes = analyse(depth_mm)
    distance_mm = np.linalg.norm(edges.points_mm, axis=1)
    near = distance_mm < distance_mm.min() + 3
    # Smoothing by 1.5 mm moves a curved edge, and its curvature, by a few per cent.
    assert np.median(found_mean[near]) == pytest.approx(mean, rel=0.05, abs=1e-3)
    assert np.median(found_gaussian[near]) == pytest.approx(gaussian, rel=0.1, abs=1e-4)
    assert np.mean(classes[near] == expected) > 0.98


def test_sphere_is_one_patch_with_its_area_and_equation():
    edges, *_, classes = analyse(15 - R)
    assert np.abs(np.linalg.norm(edges.points_mm, axis=1) - 15).max() < 0.4
    (patch,), _ = shape.find_patches(edges, classes)
    assert patch.area_mm2 == pytest.approx(4 * np.pi * 15**2, rel=0.05)
    np.testing.assert_allclose(patch.quadric * 30, [1, 1, 1, *[0] * 6, -225], rtol=0.03, atol=0.02)
    assert not len(shape.find_corners(solid(15 - R))[0])


def test_cube_has_eight_corners_and_six_planes_between_rounded_edges():
    corners_mm, _ = shape.find_corners(solid(CUBE))
    assert len({tuple(signs) for signs in np.sign(corners_mm)}) == len(corners_mm) == 8
    assert np.abs(np.abs(corners_mm) - 14.3).max() < 3.5
    edges, *_, classes = analyse(CUBE)
    patches, _ = shape.find_patches(edges, classes)
    planes = [patch for patch in patches if patch.shape == ShapeClass.PLANE]
    assert len(planes) == 6
    for plane in planes:
        np.testing.assert_allclose(plane.centre_mm, 14.3 * plane.normal, atol=0.3)
        assert {patches[n - 1].shape for n in plane.neighbours} >= {ShapeClass.CONVEX_CYLINDRICAL}


def test_hysteresis_follows_a_fading_edge_but_not_into_noise():
    sheet = np.exp(X / 7 - Z**2 / 8)
    followed, strict = (shape.canny(Volume(sheet, GRID.affine), lower_fraction=f) for f in (0.5, 1))
    # Half the strength lies 7 ln 2 mm further on.
    reach_mm = strict.points_mm[:, 0].min() - followed.points_mm[:, 0].min()
    assert reach_mm == pytest.approx(7 * np.log(2), abs=1)
    noise = np.random.default_rng(0).normal(0, 3, GRID.shape)
    noisy = shape.canny(Volume(15 * np.tanh(Z) + noise, GRID.affine))
    assert np.mean(np.abs(noisy.points_mm[:, 2]) < 2) > 0.9


def test_thresholds():
    spots = (X // 7 + Y // 7 + Z // 7) % 2 == 0
    even = np.where(spots, 100, 50) + np.random.default_rng(0).normal(0, 3, GRID.shape)
    assert shape.global_threshold(even) == pytest.approx(75, abs=0.5)
    shaded = Volume(even * np.exp(X / 50), GRID.affine)
    assert dice(shaded.data > shape.global_threshold(shaded.data), spots) < 0.9
    assert dice(shaded.data > shape.adaptive_threshold(shaded, block_mm=12), spots) > 0.999
    level, is_bright = shape.two_seed_threshold(solid(R - 15), (0, 0, 0), (20, 20, 0))
    assert (level, is_bright) == (pytest.approx(50, abs=1), False)


def test_second_image_separates_what_the_first_cannot():
    classes = np.digitize(X, (-8, 8))
    noise = np.random.default_rng(0).normal(0, 0.02, (2, *GRID.shape))
    images = [
        np.array([0.2, 0.2, 1])[classes] + noise[0],
        np.array([1, 0.2, 0.6])[classes] + noise[1],
    ]
    quantised = shape.quantise(images, R < 25, n_codes=3)
    assert not quantised.codes[R >= 25].any()
    assert len({*zip(classes[R < 25], quantised.codes[R < 25], strict=True)}) == 3
    graded = shape.quantise([np.array([0.2, 0.6, 1])[classes] + noise[0]], R < 25, n_codes=12)
    found = shape.assign_tissues(graded)[graded.codes[R < 25] - 1]
    np.testing.assert_array_equal(found, np.array([3, 1, 2])[classes[R < 25]])


@pytest.mark.parametrize(
    "call",
    [
        lambda flat: shape.canny(flat),
        lambda flat: shape.global_threshold(flat.data),
        lambda flat: shape.adaptive_threshold(flat),
        lambda flat: shape.two_seed_threshold(flat, (0, 0, 0), (9, 9, 9)),
        lambda flat: shape.two_seed_threshold(solid(X), (0, 0, 0), (99, 9, 9)),
        lambda flat: shape.quantise([flat.data], R < 9),
    ],
)
def test_unsuitable_input_is_refused(call):
    with pytest.raises(CalvariaError):
        call(solid(0 * R))
