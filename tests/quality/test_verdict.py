import numpy as np
import pytest
from support import read_stats

from calvaria.image import dilate
from calvaria.image.files import write_volume
from calvaria.intensity.not_a_head import why_not_head_mri
from calvaria.pipelines import run_scan
from calvaria.pipelines.store.records import FIGURES
from calvaria.quality.verdict import judge


@pytest.mark.parametrize(
    ("missing_pct", "verdict"), [(0.1, "pass"), (3, "warn"), (15, "fail"), (float("nan"), "fail")]
)
def test_levels(missing_pct, verdict):
    found, advice = judge({"cut_pct": missing_pct, "cut_ml": 45})
    assert found == verdict
    assert ("about 45 ml" in advice.get("cavity_cut", "")) == (verdict != "pass")


@pytest.mark.parametrize("flag", ["no_scalp", "not_t1_weighted"])
def test_wrong_kind_of_scan_gives_no_figure(phantom, tmp_path, flag):
    stripped = phantom.t1.with_data(phantom.t1.data * dilate(phantom.cavity.data, 1))
    write_volume(stripped if flag == "no_scalp" else phantom.pd, tmp_path / "x.nii")
    result = run_scan(tmp_path / "x.nii", tmp_path / "out", products=["icv"])
    assert (result.qc, result.icv_ml, next(iter(result.flags))) == ("fail", None, flag)
    assert not any(read_stats(tmp_path / "out", "x")[name] for name in FIGURES)


@pytest.mark.parametrize("kind", ["noise", "t1"])
def test_useless_pd_is_set_aside(cohort, phantom, tmp_path, kind):
    noise = np.random.default_rng(0).uniform(0, 900, phantom.pd.data.shape).astype(np.float32)
    write_volume(
        phantom.pd.with_data(noise) if kind == "noise" else phantom.t1, tmp_path / "pd.nii"
    )
    t1w = cohort / "bids/sub-01/anat/sub-01_T1w.nii.gz"
    result = run_scan(
        t1w, tmp_path, pd=tmp_path / "pd.nii", products=["icv"], work_dir=cohort / "work"
    )
    assert (list(result.flags), result.icv_source) == (["pd_set_aside"], "artificial_pd")
    assert result.icv_ml == read_stats(cohort / "out", "sub-01")["icv_ml"]


@pytest.mark.parametrize(("difference_pct", "verdict"), [(8, "pass"), (-5, "warn"), (-8, "fail")])
def test_a_first_cavity_that_leaked(difference_pct, verdict):
    assert judge({"estimates_difference_pct": difference_pct})[0] == verdict


def test_grey_padding_is_not_the_even_tissue_of_a_ct(phantom):
    data = np.pad(phantom.t1.data, [(0, 0), (0, 0), (0, 40)], constant_values=450)
    data[data > 600] *= 2
    assert why_not_head_mri(phantom.t1.with_data(data.astype(np.float32))) is None
