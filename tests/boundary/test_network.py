import numpy as np
import pytest

from calvaria.boundary.fitting import combined
from calvaria.boundary.network import Reading


def test_images_count_by_precision_where_they_see():
    ones = np.ones(2)
    sure = Reading(0 * ones, 0.2 * ones, 0.1 * ones, np.array([1.0, 0.0]))
    unsure = Reading(ones, 0.4 * ones, 0.3 * ones, ones)
    assert combined([sure, unsure]).step_mm == pytest.approx([1 / (1 + (2 * 3) ** 2), 1], abs=1e-3)
