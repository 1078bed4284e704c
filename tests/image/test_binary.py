"""Distances, morphology and components against scipy, on random masks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from calvaria import image
from calvaria._compute import threads

FULL = np.ones((3, 3, 3))
spacings = st.tuples(*[st.sampled_from([0.5, 0.7, 1.0, 2.0])] * 3)
radii = st.sampled_from([0.0, 1.0, 1.5, 2.0, 2.6])


@st.composite
def masks(draw):
    shape = draw(st.tuples(*[st.integers(1, 12)] * 3))
    density = draw(st.sampled_from([0, 0.02, 0.15, 0.5, 0.75, 0.95, 1]))
    mask = np.random.default_rng(draw(st.integers(0, 999))).random(shape) < density
    mask.flags.writeable = draw(st.booleans())
    return mask


def ball(radius_mm, spacing_mm):
    axes = [np.arange(-int(radius_mm / s), int(radius_mm / s) + 1) * s for s in spacing_mm]
    return sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij")) <= radius_mm**2 + 1e-9


@given(masks(), spacings, st.sampled_from([1.0, 3.3, np.inf]), st.integers(1, 3))
def test_distance(mask, spacing_mm, limit_mm, n_threads):
    exact = ndimage.distance_transform_edt(~mask, spacing_mm) if mask.any() else np.inf
    with threads(n_threads):
        found = image.distance_to(mask, spacing_mm=spacing_mm, limit_mm=limit_mm)
    np.testing.assert_allclose(found, np.minimum(exact, limit_mm), rtol=1e-5)


def test_signed_distance_is_zero_between_the_voxels():
    mask = np.arange(6).reshape(6, 1, 1) < 3
    assert image.signed_distance(mask).ravel().tolist() == [-2.5, -1.5, -0.5, 0.5, 1.5, 2.5]


@given(masks(), radii, spacings)
def test_morphology(mask, radius_mm, spacing_mm):
    element, before = ball(radius_mm, spacing_mm), mask.copy()

    def dilate(m):
        return ndimage.binary_dilation(m, element)

    def erode(m):
        return ndimage.binary_erosion(m, element, border_value=1)

    closed = erode(dilate(np.pad(mask, 6)))[6:-6, 6:-6, 6:-6]
    for operation, expected in [
        (image.dilate, dilate(mask)),
        (image.erode, erode(mask)),
        (image.opening, dilate(erode(mask))),
        (image.closing, closed),
        (image.smoothing, dilate(erode(closed))),
    ]:
        np.testing.assert_array_equal(operation(mask, radius_mm, spacing_mm=spacing_mm), expected)
    np.testing.assert_array_equal(mask, before)


@given(masks())
def test_border(mask):
    expected = mask & ~ndimage.binary_erosion(mask, border_value=1)
    np.testing.assert_array_equal(image.border(mask), expected)


@given(masks(), st.sampled_from([6, 26]))
def test_components(mask, connectivity):
    labels, _ = ndimage.label(mask, FULL if connectivity == 26 else None)
    np.testing.assert_array_equal(image.label_components(mask, connectivity=connectivity), labels)
    largest = labels == 1 + np.bincount(labels.ravel(), minlength=2)[1:].argmax()
    np.testing.assert_array_equal(image.largest_component(mask, connectivity=connectivity), largest)


@given(masks())
def test_fill_holes(mask):
    np.testing.assert_array_equal(image.fill_holes(mask), ndimage.binary_fill_holes(mask))


def test_negative_radius_is_refused():
    with pytest.raises(ValueError, match="negative"):
        image.dilate(np.ones((3, 3, 3), bool), -1)
