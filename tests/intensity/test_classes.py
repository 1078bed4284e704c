import numpy as np
import pytest
from scipy import ndimage
from support import centred_grid, coordinates

from calvaria import CalvariaError
from calvaria.image import Volume
from calvaria.intensity import afcm, fcm, isodata
from calvaria.intensity.multiplier import solve_multiplier

LEVELS = np.array([20.0, 60.0, 100.0])


def noisy_classes():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, (20, 20, 20))
    return labels, LEVELS[labels] + rng.normal(0, 3, labels.shape)


def test_isodata_recovers_classes():
    labels, data = noisy_classes()
    found = isodata(data, 3)
    np.testing.assert_array_equal(found.labels, labels)
    np.testing.assert_allclose(found.centroids, [data[labels == k].mean() for k in range(3)])


def test_fcm_ends_where_both_of_its_equations_hold():
    _, data = noisy_classes()
    found = fcm(data, 3)
    inverse_squares = (data - found.centroids.reshape(3, 1, 1, 1)) ** -2.0
    np.testing.assert_allclose(
        found.memberships, inverse_squares / inverse_squares.sum(0), atol=1e-4
    )
    means = [np.average(data, weights=membership**2) for membership in found.memberships]
    np.testing.assert_allclose(found.centroids, means, atol=0.01)


def test_constant_image_is_refused():
    with pytest.raises(CalvariaError, match="no contrast"):
        isodata(np.ones((4, 4, 4)), 2)


def test_multiplier_satisfies_the_stencil_equation():
    rng = np.random.default_rng(1)
    weight = rng.random((9, 10, 11)) * (rng.random((9, 10, 11)) > 0.4)
    target, spacing_mm = weight * rng.uniform(0.5, 1.5, weight.shape), np.array([1.0, 2.0, 3.0])

    def h1(field):
        return sum(
            ndimage.convolve1d(field, [-1, 2, -1], axis) / step**2
            for axis, step in enumerate(spacing_mm)
        )

    field = solve_multiplier(
        weight,
        target,
        np.ones_like(weight),
        spacing_mm=spacing_mm,
        first_order_mm2=2,
        second_order_mm4=5,
        tolerance=1e-9,
    )
    np.testing.assert_allclose(
        weight * field + 2 * h1(field) + 5 * h1(h1(field)), target, atol=1e-7
    )


@pytest.mark.parametrize("levels", [LEVELS, LEVELS[::2], LEVELS * 1e-6])
def test_afcm_recovers_a_field_that_mixes_the_classes(levels):
    grid = centred_grid(70, (2, 2.5, 3))
    x, y, z = coordinates(grid)
    labels = (x // 9 + y // 11 + z // 13).astype(int) % len(levels)
    field = 1 + 0.2 * np.sin(x / 45) + 0.15 * np.cos(y / 40) * z / 70
    noise = np.random.default_rng(0).normal(0, 0.01 * levels[-1], grid.shape)
    volume = Volume((levels[labels] * field + noise).astype(np.float32), grid.affine)
    before = volume.data.copy()

    found = afcm(volume, len(levels), first_order_mm=2, second_order_mm=10)

    # The field spans about 25 %; what is left is at the faces, where it must be flat.
    assert np.std(found.field.data / field) < 0.01
    assert np.mean(found.memberships.argmax(axis=0) == labels) > 0.999
    np.testing.assert_allclose(found.centroids, levels, rtol=0.02)
    np.testing.assert_allclose(found.corrected.data * found.field.data, before, rtol=1e-5)
    np.testing.assert_array_equal(volume.data, before)
