"""The commands on a single image."""

import csv
import json

import nibabel as nib
import numpy as np
import pytest
from support import dice, read_stats

from calvaria.image import Volume, read_scan
from calvaria.image.afni import afni_contents
from calvaria.image.files import write_volume
from calvaria.pipelines import run_scan
from calvaria.pipelines.cli import main


def run(*arguments):
    try:
        return main(list(map(str, arguments)))
    except SystemExit as stop:
        return stop.code


def test_strip_writes_on_the_grid_of_its_input(phantom, tmp_path):
    turned = nib.Nifti1Image(phantom.t1.data, phantom.t1.affine).as_reoriented(
        [[2, 1], [0, -1], [1, 1]]
    )
    turned.to_filename(t1 := tmp_path / "t1.nii")
    assert run("strip", t1, "--mask", tmp_path / "m.nii.gz", "--brain", tmp_path / "b.nii") == 0
    mask, brain = read_scan(tmp_path / "m.nii.gz"), read_scan(tmp_path / "b.nii")
    np.testing.assert_allclose(mask.affine, turned.affine, atol=1e-4)
    np.testing.assert_array_equal(brain.data, mask.data * turned.get_fdata())
    assert run("strip", t1, "--brain", t1) == 2
    assert (
        run(
            "strip",
            t1,
            "--method",
            "ward",
            "--low",
            "9e5",
            "--high",
            "1e6",
            "--mask",
            tmp_path / "x.nii",
        )
        == 1
    )
    assert not (tmp_path / "x.nii").exists()


def test_old_scripts_keep_working(phantom, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    head, brik = afni_contents(phantom.t1, "orig", functional=False)
    (tmp_path / "adam+orig.HEAD").write_text(head)
    (tmp_path / "adam+orig.BRIK").write_bytes(brik)
    anat = ["3dIntracranial", "-anat", "adam+orig", "-quiet"]
    assert run(*anat, "-prefix", "adam.brain") == run(*anat, "-mask", "-prefix", "adam.mask") == 0
    assert capsys.readouterr().out == ""
    brain, outside = (read_scan(f"adam.{name}+orig.HEAD") for name in ("brain", "mask"))
    np.testing.assert_allclose(brain.affine, phantom.t1.affine, atol=1e-4)
    np.testing.assert_array_equal(brain.data, phantom.t1.data * (1 - outside.data))
    assert dice(outside.data == 0, phantom.cavity.data) > 0.9
    assert run(*anat, "-prefix", "adam.brain") == 1
    assert "never overwritten" in capsys.readouterr().err
    assert (
        run(*anat, "-prefix", "x", "-max_conn", "6")
        == run(*anat, "-prefix", "x", "-min_conn", "0")
        == 2
    )
    assert run(*anat, "-prefix", "x.nii", "-max_conn", "-1", "-nosmooth") == 0


def test_shape_surfaces_and_threshold(tmp_path):
    ball = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0) < 14
    write_volume(Volume(100 * ball.astype(np.int16), np.eye(4)), image := tmp_path / "ball.nii")
    assert run("shape", image, "-o", tmp_path, "--sigma-mm", "2.5") == 0
    with (tmp_path / "ball_patches.tsv").open() as file:
        assert next(csv.DictReader(file, delimiter="\t"))["class"] == "convex_elliptic"
    for options in ([], ["--rule", "adaptive"], ["--seeds-mm", 20, 20, 20, 2, 2, 2]):
        assert run("shape", "threshold", image, "-o", tmp_path, *options) == 0
        np.testing.assert_array_equal(read_scan(tmp_path / "ball_mask.nii.gz").data, ball)
    assert run("shape", "threshold", image, "-o", tmp_path, "--rule", "seeds") == 1


def test_shape_segment(t1_file, phantom, tmp_path):
    assert run("shape", "segment", t1_file, "-o", tmp_path) == 0
    volumes = json.loads((tmp_path / "head_segment.json").read_text())
    labels = read_scan(tmp_path / "head_labels.nii.gz")
    assert volumes["wm_ml"] == pytest.approx((labels.data == 3).sum() * labels.grid.voxel_ml)
    assert 0.7 < volumes["brain_ml"] / phantom.icv_ml < 0.95


def test_shape_quantise_with_a_table(cohort, tmp_path, capsys):
    anat = cohort / "out/sub-02/ses-a/anat"
    t1, pd, mask = (
        anat / f"sub-02_ses-a_desc-{n}.nii.gz" for n in ("preproc_T1w", "preproc_PDw", "icv_mask")
    )
    command = ["shape", "quantise", t1, pd, "--mask", mask, "-o", tmp_path]
    tissues, table = (
        tmp_path / f"sub-02_ses-a_desc-preproc_{n}" for n in ("tissues.nii.gz", "codebook.tsv")
    )
    assert run(*command) == 0
    found = read_scan(tissues).data
    assert dice(found == 2, read_scan(anat / "sub-02_ses-a_seg-head_dseg.nii.gz").data == 2) > 0.85
    (tmp_path / "mine.tsv").write_text(table.read_text().replace("WM", "gm"), encoding="utf-16")
    assert run(*command, "--table", tmp_path / "mine.tsv") == 0
    np.testing.assert_array_equal(read_scan(tissues).data, np.where(found == 2, 1, found))
    (tmp_path / "mine.tsv").write_text("1\tGM\n")
    assert run(*command, "--table", tmp_path / "mine.tsv") == 1
    assert "no tissue for code 2" in capsys.readouterr().err


def test_pipeline_takes_the_other_classifier_and_brain_mask(cohort, tmp_path):
    anat, config = (
        cohort / "bids/sub-02/ses-a/anat",
        {"tissues": {"classifier": "vq", "brain_mask": "ward"}},
    )
    t1w, pdw = anat / "sub-02_ses-a_T1w.nii.gz", anat / "sub-02_ses-a_PDw.nii.gz"
    run_scan(t1w, tmp_path, pd=pdw, config=config, work_dir=cohort / "work")
    found, usual = (read_stats(top, "sub-02_ses-a") for top in (tmp_path, cohort / "out"))
    assert found["icv_ml"] == usual["icv_ml"]
    assert found["brain_ml"] != usual["brain_ml"]
    assert found["brain_ml"] == pytest.approx(usual["brain_ml"], rel=0.1)
    assert "strip_brain took" in (tmp_path / "logs/sub-02_ses-a.log").read_text()
