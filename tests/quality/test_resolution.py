import numpy as np
import pytest
from scipy import ndimage

from calvaria.image import Volume
from calvaria.quality.resolution import estimate_resolution_mm, resolution_cell_mm


@pytest.fixture(scope="module")
def sharp():
    """Blobs with sharp borders, as tissues have."""
    noise = np.random.default_rng(0).standard_normal((90, 90, 120))
    return 1 + (ndimage.gaussian_filter(noise, 5) > 0).astype(np.float32)


def found_mm(data, voxel_mm=1.0):
    return estimate_resolution_mm(Volume(data, np.diag([voxel_mm] * 3 + [1])))


def test_a_sharp_image_has_the_resolution_of_its_voxels(sharp):
    assert found_mm(sharp) == pytest.approx(1, abs=0.2)
    assert found_mm(sharp[::2, ::2, ::2], 2) == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize("noise", [0, 0.03])
def test_blur_is_found_on_its_own_axis(sharp, noise):
    blurred = ndimage.gaussian_filter1d(sharp, 1.7, axis=1)
    blurred += noise * np.random.default_rng(1).standard_normal(sharp.shape)
    across, along, _ = found_mm(blurred)
    assert along == pytest.approx(4, rel=0.2)
    assert across < 2


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("factor", [5, 4.5])
def test_thick_slices_are_found_on_a_fine_grid(sharp, order, factor):
    thick = sharp[::2, ::2].reshape(45, 45, -1, 5).mean(axis=-1)
    fine = ndimage.zoom(thick, (1, 1, factor), order=order, grid_mode=True, mode="nearest")
    volume = Volume(fine, np.diag([2, 2, 5 / factor, 1]))
    assert estimate_resolution_mm(volume)[2] == pytest.approx(5, rel=0.15)


def test_an_empty_or_tiny_image_has_its_voxel_size():
    assert found_mm(np.zeros((80, 80, 3), np.float32)).tolist() == [1, 1, 1]


def test_the_cell_keeps_the_directions_of_the_voxel():
    affine = np.array([[0, 2, 0, 5], [1, 0, 0, 6], [0, 0, -1, 7], [0, 0, 0, 1.0]])
    cell_mm = resolution_cell_mm(affine, np.array([1.5, 2, 5]))
    assert cell_mm.tolist() == [[0, 2, 0], [1.5, 0, 0], [0, 0, -5]]
