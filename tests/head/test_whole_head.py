"""The nine tissues of a whole scan."""

import numpy as np
import pytest
from support import read_stats

from calvaria.image import read_scan
from calvaria.image.morphology import border


def read(folder, scan, name):
    return read_scan(next(folder.rglob(f"{scan}_{name}.nii.gz")))


@pytest.mark.parametrize("scan", ["sub-01", "sub-02_ses-a"])
def test_nine_tissues_refine_the_five(cohort, scan):
    five, nine = (read(cohort / "out", scan, f"seg-{n}_dseg").data for n in ("head", "tissues"))
    within = {0: {0}, 1: {2}, 2: {1}, 3: {3, 9}, 4: {7, 8}, 5: {1, 3, 5, 6, 9, 10}}
    for label, allowed in within.items():
        assert set(np.unique(nine[five == label])) <= allowed
    # Nothing but bone and the spinal canal touches the cavity.
    lining = border((five == 0) | (five > 3))
    assert set(np.unique(nine[lining])) <= {1, 3, 7, 8}
    assert np.mean(five[lining] == 4) > 0.97


def test_regions_add_up(cohort):
    stats = read_stats(cohort / "out", "sub-01")
    parts_ml = [stats[f"{name}_ml"] for name in ("cerebrum", "cerebellum", "brainstem")]
    assert sum(parts_ml) == pytest.approx(stats["brain_ml"], abs=0.01)
    assert 0.08 < stats["cerebellum_ml"] / stats["brain_ml"] < 0.14
    assert 0.02 < stats["deep_grey_ml"] / stats["brain_ml"] < 0.045
    with_pd = read_stats(cohort / "out", "sub-02_ses-a")
    assert with_pd["measurements"]["tissue_contrasts"] == ["T1w", "PDw"]
