import numpy as np
import pytest

from calvaria.boundary.fitting import combined
from calvaria.boundary.network import Reading, _multiply


@pytest.mark.parametrize(("n_rows", "n_terms"), [(1, 3), (10, 102), (8, 8)])
def test_product_is_numpys_at_any_size(n_rows, n_terms):
    rng = np.random.default_rng(0)
    shapes = (n_rows, n_terms), (n_terms, 5), (5,), (n_rows, 5)
    inputs, weights, bias, out = (rng.standard_normal(shape, np.float32) for shape in shapes)
    _multiply(0, -(-n_rows // 4), inputs, weights, bias, np.float32(0), out)
    assert out == pytest.approx(np.maximum(inputs @ weights + bias, 0), abs=1e-4)


def test_images_count_by_precision_where_they_see():
    ones = np.ones(2)
    sure = Reading(0 * ones, 0.2 * ones, 0.1 * ones, np.array([1.0, 0.0]))
    unsure = Reading(ones, 0.4 * ones, 0.3 * ones, ones)
    assert combined([sure, unsure]).step_mm == pytest.approx([0.2, 1], abs=1e-3)
