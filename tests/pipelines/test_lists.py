"""Cohorts that are not BIDS datasets."""

import re
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import read_stats, read_table

from calvaria import CalvariaError
from calvaria.contrast import Contrast
from calvaria.pipelines.cli import main
from calvaria.pipelines.dataset.labels import bids_labels
from calvaria.pipelines.dataset.selection import Selection
from calvaria.pipelines.dataset.sources import find_cohort
from calvaria.pipelines.reports.rows import cohort_rows


def cohort_in(folder, text, selection=None, encoding="utf-8"):
    (folder / "scans").mkdir(exist_ok=True)
    for name in ("a.nii", "b.nii", "c_T2w.nii", "d"):
        (folder / "scans" / name).touch()
    (folder / "list.csv").write_bytes(text.encode(encoding))
    return find_cohort(folder / "list.csv", selection)


@given(st.lists(st.text("aA1_é-", min_size=1, max_size=3), unique=True))
def test_labels_are_valid_and_distinct_in_any_order(identifiers):
    labels = bids_labels(identifiers, "sub-")
    assert all(re.fullmatch("sub-[a-zA-Z0-9]+", label) for label in labels.values())
    assert len({label.lower() for label in labels.values()}) == len(identifiers)
    assert labels == bids_labels(reversed(identifiers), "sub-")


def test_rows_of_a_session_are_channels_and_runs(tmp_path):
    text = """participant_id,session_id,path,contrast,age,icv_ml
002_S_0295,m 06,scans/a.nii,,71.5,-1
002_S_0295,m 06,scans/c_T2w.nii,,,
002_S_0295,m 06,scans/b.nii,T1,,
002S0296,,scans/d,flair,,
"""
    cohort = cohort_in(tmp_path, text)
    assert {scan.name: scan.contrasts for scan in cohort.scans} == {
        "sub-002S0295_ses-m06": ("T1w", "T2w"),
        "sub-002S0295_ses-m06_run-2": ("T1w", "T2w"),
    }
    _, second, flair = cohort_rows(cohort, tmp_path)
    assert (second["original_id"], second["original_session"]) == ("002_S_0295", "m 06")
    assert (second["age"], second["covariates"]["icv_ml"]) == (71.5, "-1")
    assert "--contrasts FLAIR" in flair["reason"]
    chosen = cohort_in(tmp_path, text, Selection(("sub-002_S_0295",), contrasts=(Contrast.T2W,)))
    assert [scan.name for scan in chosen.scans] == ["sub-002S0295_ses-m06_acq-T2w"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("participant_id\tpath\tage\n007\tscans/a.nii\t34.5\n", "utf-8"),
        ("Our study\r\n\r\n Participant ID ;Path;Age\r\n007;scans\\a.nii;34,5\r\n;;\r\n", "utf-16"),
        ('Scans, 2020;;\nage;path;participant_id\n"34,5";"scans/a.nii";"sub-007"', "utf-8-sig"),
        ("Scans; 2020\nage,path,participant_id\n34.5, scans/a.nii ,007,,", "utf-8"),
    ],
)
def test_list_as_spreadsheets_save_it(tmp_path, text, encoding):
    cohort = cohort_in(tmp_path, text, encoding=encoding)
    (row,) = cohort_rows(cohort, tmp_path)
    assert (row["scan"], row["age"]) == ("sub-007", 34.5)
    assert cohort.scans[0].anchor.path == tmp_path / "scans/a.nii"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2,scans/absent.nii,", "does not exist"),
        (",scans/b.nii,", "no participant_id"),
        ("2,,", "no path"),
        ("2,scans/./a.nii,", "also on line 2"),
        ("2,scans/b.nii,DWI", "no contrast"),
        ("2,scans/b.nii,T1w,x", "more cells"),
    ],
)
def test_bad_row_fails_alone_by_its_line(tmp_path, row, cause):
    cohort = cohort_in(tmp_path, f"participant_id,path,contrast\n1,scans/a.nii,\n\n{row}\n")
    assert [scan.name for scan in cohort.scans] == ["sub-1"]
    (bad,) = cohort.skipped
    assert bad.status == "failed"
    assert re.search(f"list.csv, line 4: .*{cause}", bad.reason)


def test_whole_numbers_keep_their_labels(tmp_path):
    cohort = cohort_in(tmp_path, "participant_id,session_id,path\n7.0,1.0,scans/a.nii\n")
    assert [scan.name for scan in cohort.scans] == ["sub-7_ses-1"]


def test_list_without_its_columns(tmp_path):
    with pytest.raises(CalvariaError, match=r"no column 'path'.*'filepath'"):
        cohort_in(tmp_path, "participant_id,filepath\n1,scans/a.nii\n")


def test_freesurfer_gives_the_least_resampled_image_and_its_etiv(tmp_path):
    names = ["bert/mri/orig/001.mgz", "bert/mri/orig.mgz", "bert/mri/orig/T2raw.mgz"]
    names += ["sub-1_ses-a/mri/T1.mgz", "sub-1_ses-a/mri/orig.mgz", "empty/mri/aseg.mgz"]
    names += ["fsaverage/mri/orig.mgz", "bert.long.base/mri/orig.mgz", "bert/stats/aseg.stats"]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(
            "# Measure EstimatedTotalIntraCranialVol, eTIV, Its name, 1512345.678, mm^3\n"
        )
    cohort = find_cohort(tmp_path)
    assert {s.name: [c.path.name for c in s.channels] for s in cohort.scans} == {
        "sub-1_ses-a": ["orig.mgz"],
        "sub-bert": ["001.mgz", "T2raw.mgz"],
    }
    rows = {row["scan"]: row for row in cohort_rows(cohort, tmp_path)}
    assert rows["sub-bert"]["etiv_ml"] == pytest.approx(1512.345678)
    assert (rows["sub-1_ses-a"]["etiv_ml"], rows["sub-empty"]["status"]) == (None, "failed")


def test_list_runs_to_its_table(cohort, tmp_path):
    shutil.copy(cohort / "bids/sub-01/anat/sub-01_T1w.nii.gz", tmp_path / "x.nii.gz")
    text = "participant_id,path,score,method\n0_1,x.nii.gz,-1.5,=a\n0_2,y.nii.gz,,\n"
    (tmp_path / "list.csv").write_text(text)
    folders = [str(tmp_path / "list.csv"), str(tmp_path / "out")]
    assert main([*folders, "participant", "--products", "icv", "-w", str(cohort / "work")]) == 1
    assert main([*folders, "group"]) == 1
    whole = read_table(tmp_path / "out/volumes.tsv")
    good, bad = whole.values()
    assert float(good["icv_ml"]) == pytest.approx(read_stats(cohort / "out", "sub-01")["icv_ml"])
    assert (good["original_id"], good["score"], good["covariate_method"]) == ("0_1", "-1.5", "'=a")
    assert "line 3" in bad["reason"]
    assert main([*folders, "group", "--participant-label", "0_1"]) == 0
    assert read_table(tmp_path / "out/volumes.tsv") == whole
