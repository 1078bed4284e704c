"""Filters and resampling against scipy, on random images."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support import centred_grid, coordinates

from calvaria.image import Grid, Volume, gauss, lee, resample
from calvaria.image.resampling import coverage, sample, shrink
from calvaria.image.volume import canonical

images = st.builds(
    lambda shape, seed: np.random.default_rng(seed).random(shape, np.float32),
    st.tuples(*[st.integers(2, 9)] * 3),
    st.integers(0, 999),
)


@given(images, st.sampled_from([0.0, 0.6, 1.0, 3.0]))
def test_gauss(data, sigma_mm):
    spacing_mm = np.array([0.5, 1.0, 2.0])
    expected = ndimage.gaussian_filter(data, sigma_mm / spacing_mm, truncate=3)
    np.testing.assert_allclose(gauss(data, sigma_mm, spacing_mm=spacing_mm), expected, atol=1e-5)


@given(images, st.sampled_from([0.0, 0.25, 2.0]))
def test_lee(data, tolerance):
    def mean_of_alike(window):
        return window[np.abs(window - window[len(window) // 2]) <= tolerance].mean()

    expected = ndimage.generic_filter(data, mean_of_alike, (5, 3, 1))
    np.testing.assert_allclose(lee(data, tolerance, spacing_mm=(0.5, 1, 2)), expected, atol=1e-5)


@given(images, st.sampled_from([0, 25]), st.sampled_from([("linear", 1), ("bspline", 3)]))
def test_resample(data, angle_deg, method):
    transform = np.eye(4)
    transform[:3, :3] = Rotation.from_euler("xz", [angle_deg] * 2, degrees=True).as_matrix()
    transform[:3, 3] = -0.83, 0.21, -1.07
    grid = Grid((9, 8, 10), np.diag([0.7, 1.1, 0.9, 1]))
    volume = Volume(data, np.eye(4))
    at = coordinates(Grid(grid.shape, transform @ grid.affine))
    last = np.reshape(data.shape, (3, 1, 1, 1)) - 1
    inside = ((at >= -0.5) & (at <= last + 0.5)).all(axis=0)
    # scipy's mirrored prefilter is approximate on short rows, so mirror beforehand.
    padded = np.pad(data, 16, "symmetric")
    expected = ndimage.map_coordinates(padded, at.clip(0, last) + 16, order=method[1])
    options = {"transform": transform, "interpolation": method[0]}
    extended = resample(volume, grid, outside=None, **options).data
    np.testing.assert_allclose(extended, expected, atol=1e-4)
    cut = resample(volume, grid, outside=-7, **options).data
    np.testing.assert_array_equal(cut, np.where(inside, extended, -7))
    np.testing.assert_array_equal(coverage(volume.grid, grid, transform=transform), inside)


def test_shrinking_keeps_positions():
    grid = centred_grid(30, (1, 0.5, 2))
    small = shrink(Volume(coordinates(grid)[1], grid.affine), 3)
    assert np.allclose(small.spacing_mm, 3, atol=0.1)
    assert abs(sample(small, np.array([[2.0, 7.5, -3.0]]))[0] - 7.5) < 1e-3


def test_canonical_moves_no_voxel_in_space():
    affine = np.array([[0, 0, -2, 5], [1, 0, 0, -3], [0, -1.5, 0, 8], [0, 0, 0, 1]])
    volume = Volume(np.random.default_rng(0).random((4, 5, 6), np.float32), affine)
    turned = canonical(volume)
    assert (np.diag(turned.affine) > 0).all()
    np.testing.assert_allclose(resample(turned, volume.grid).data, volume.data, atol=1e-6)
