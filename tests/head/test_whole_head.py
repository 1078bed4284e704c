"""The nine tissues of a whole scan."""

import numpy as np
import pytest
from support import read_stats

from calvaria.image import read_scan
from calvaria.image.components import fill_holes
from calvaria.image.morphology import border
from calvaria.pipelines.cli import main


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


@pytest.mark.slow
def test_a_real_head_has_eyes_air_deep_grey_and_an_open_foramen(shared, tmp_path):
    scan = shared / "data/real/sub-neck/anat/sub-neck_T1w.nii.gz"
    assert main(["scan", str(scan), "-o", str(tmp_path), "--nprocs", "1"]) == 0
    five, nine = (read(tmp_path, "sub-neck", f"seg-{n}_dseg") for n in ("head", "tissues"))
    sizes_ml = np.bincount(nine.data.astype(int).ravel()) * nine.grid.voxel_ml
    assert 10 < sizes_ml[6] < 20
    assert 33 < read_stats(tmp_path, "sub-neck")["deep_grey_ml"] < 50
    lining = border((five.data == 0) | (five.data > 3))
    assert np.count_nonzero(nine.data[lining] == 1) > 40
    assert np.count_nonzero(nine.data[lining] == 3) > 100
    enclosed = fill_holes(nine.data > 0) & (nine.data == 0)
    assert enclosed.sum() * nine.grid.voxel_ml > 5
