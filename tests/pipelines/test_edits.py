"""A mask that the user has edited."""

import nibabel as nib
import numpy as np
import pytest
from support import centred_grid, coordinates, read_stats, read_table

from calvaria import CalvariaError
from calvaria.icv.edited import read_edited_mask
from calvaria.image import Volume
from calvaria.image.headers import NativeGrid

MASK = "sub-01_desc-icv_mask.nii.gz"
GRID = centred_grid(64, (2.0, 2.0, 2.0))


def ellipsoid(*radii_mm):
    return sum((axis / r) ** 2 for axis, r in zip(coordinates(GRID), radii_mm, strict=True)) < 1


def read(path, image):
    nib.save(image, path)
    ours = Volume(ellipsoid(45, 55, 40), GRID.affine)
    return read_edited_mask(path, NativeGrid(GRID.shape, GRID.affine), ours).data


def test_mask_as_freeview_saves_it(tmp_path):
    labels = ellipsoid(45, 55, 40).astype(np.uint8)
    labels[30:35, 30:35, 50:56] = 255
    turned = nib.Nifti1Image(labels, GRID.affine).as_reoriented([[0, -1], [2, 1], [1, -1]])
    image = nib.MGHImage(np.asarray(turned.dataobj), turned.affine)
    np.testing.assert_array_equal(read(tmp_path / "m.mgz", image), labels > 0)


@pytest.mark.parametrize(
    ("data", "shift_mm", "cause"),
    [
        (ellipsoid(45, 55, 40)[1:], 0, "wrong grid: it has 64 x 65 x 65"),
        (ellipsoid(45, 55, 40), 1, "wrong grid.* 1.0 mm"),
        (ellipsoid(50, 51, 41), 0, "mask of another scan"),
        (ellipsoid(45, 55, 40) * coordinates(GRID)[0], 0, "not a mask"),
        (ellipsoid(45, 55, 40) * 0, 0, "is empty"),
    ],
)
def test_wrong_mask_is_refused_with_the_cause(tmp_path, data, shift_mm, cause):
    affine = GRID.affine.copy()
    affine[0, 3] += shift_mm
    with pytest.raises(CalvariaError, match=f"m.nii .*{cause}"):
        read(tmp_path / "m.nii", nib.Nifti1Image(data.astype(np.float32), affine))


def test_edit_replaces_our_mask_and_lasts(copy, cohort, tmp_path, capsys):
    out = tmp_path / "out"
    published, edit = out / "sub-01/anat" / MASK, out / "edits" / MASK

    def row():
        copy(level="group")
        return read_table(out / "volumes.tsv")["sub-01"]

    ours = nib.load(published)
    mask = np.asarray(ours.dataobj).copy()
    mask[..., np.flatnonzero(mask.any(axis=(0, 1)))[-4] :] = 0
    nib.save(nib.Nifti1Image(mask, ours.affine), published)
    assert copy() == 0
    (rescued,) = out.glob(f"edits/unused/*/{MASK}")
    content = rescued.replace(edit).read_bytes()
    assert row()["status"] == "waiting"

    assert copy() == copy() == 0
    assert "1 finished already" in capsys.readouterr().err
    assert edit.read_bytes() == content
    np.testing.assert_array_equal(nib.load(published).dataobj, mask)
    labels = np.asarray(nib.load(out / "sub-01/anat/sub-01_seg-head_dseg.nii.gz").dataobj)
    np.testing.assert_array_equal(np.isin(labels, (1, 2, 3)), mask > 0)
    stats = read_stats(out, "sub-01")
    assert stats["icv_ml"] == pytest.approx(mask.sum() * 1.5**3 / 1000, abs=0.01)
    assert "edited" in row().values()

    edit.unlink()
    assert copy() == 0
    assert read_stats(out, "sub-01")["icv_ml"] == read_stats(cohort / "out", "sub-01")["icv_ml"]
