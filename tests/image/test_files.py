import gzip

import nibabel as nib
import numpy as np
import pytest

from calvaria import CalvariaError
from calvaria.image import read_scan

NOISE = np.random.default_rng(0).random((12, 13, 14), np.float32)


def nifti(data, affine=None):
    return nib.Nifti1Image(data, np.eye(4) if affine is None else affine).to_bytes()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty file"),
        (b"words", "cannot be read"),
        (gzip.compress(nifti(NOISE))[:-900], "truncated"),
        (gzip.compress(nifti(NOISE)[:-900]), "truncated"),
        (gzip.compress(nifti(NOISE[..., 0])), "not a 3D image"),
        (gzip.compress(nifti(NOISE[..., :1])), "not a 3D image"),
        (gzip.compress(nifti(np.stack([NOISE] * 3, -1))), "3 volumes"),
        (gzip.compress(nifti(NOISE * 0)), "every voxel is 0"),
        (gzip.compress(nifti(NOISE * np.nan)), "every voxel is NaN"),
        (gzip.compress(nifti(NOISE.astype(np.complex64))), "magnitude"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_file_is_named_with_its_cause(tmp_path, content, cause):
    path = tmp_path / "bad.nii.gz"
    path.write_bytes(content)
    with pytest.raises(CalvariaError, match=cause) as error:
        read_scan(path)
    assert str(path) in str(error.value)


def test_missing_content_of_a_link(tmp_path):
    (tmp_path / "scan.nii").symlink_to("nowhere")
    with pytest.raises(CalvariaError, match="datalad get"):
        read_scan(tmp_path / "scan.nii")


def test_fourth_axis_of_one_and_values_that_are_not_finite(tmp_path):
    data = NOISE.copy()
    data[0, 0, :2] = np.nan, np.inf
    (tmp_path / "scan.nii").write_bytes(nifti(data[..., None]))
    expected = np.where(np.isfinite(data), data, 0)
    np.testing.assert_array_equal(read_scan(tmp_path / "scan.nii").data, expected)
