"""A damaged file is refused as damaged, in every format, before it can take memory."""

import bz2
import gzip
import resource
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from calvaria import CalvariaError
from calvaria.image import Volume, read_scan
from calvaria.image.files import read_volume, write_volume
from calvaria.interfaces.formats import FORMATS
from calvaria.scan_files import voxel_count

DATA = np.random.default_rng(0).integers(0, 900, (20, 21, 22)).astype(np.int16)
PACKED = [
    (nib.Nifti1Image, "a.nii.gz"),
    (nib.Nifti2Image, "a.nii.gz"),
    (nib.Nifti1Image, "a.nii.bz2"),
    (nib.MGHImage, "a.mgz"),
    (nib.Nifti1Pair, "a.img.gz"),
]
PLAIN = [(nib.Nifti1Image, "a.nii"), (nib.MGHImage, "a.mgh"), (nib.AnalyzeImage, "a.img")]


@pytest.mark.parametrize(("kind", "name"), PACKED)
def test_no_flipped_bit_changes_a_voxel(tmp_path, kind, name):
    path = tmp_path / name
    nib.save(kind(DATA, np.eye(4)), path)
    whole = path.read_bytes()
    # The other half of a pair is checked too.
    given = tmp_path / name.replace(".img", ".hdr")
    np.testing.assert_array_equal(read_scan(given).data, DATA)
    for place in np.linspace(30, len(whole) - 6, 30).astype(int):
        spoiled = bytearray(whole)
        spoiled[place] ^= 1 << place % 8
        path.write_bytes(spoiled)
        for read in (read_scan, read_volume):
            with pytest.raises(CalvariaError, match=f"{name} is truncated or damaged"):
                read(given)


@pytest.mark.parametrize(("kind", "name"), PACKED + PLAIN)
def test_truncated_file_and_its_voxel_count(tmp_path, kind, name):
    path = tmp_path / name
    nib.save(kind(DATA, np.eye(4)), path)
    assert voxel_count(path) == DATA.size
    path.write_bytes(path.read_bytes()[: -3 if (kind, name) in PACKED else -900])
    with pytest.raises(CalvariaError, match="truncated"):
        read_scan(path)


def test_gzip_of_several_members_and_with_bytes_after_it(tmp_path):
    content = nib.Nifti1Image(np.tile(DATA // 300, (4, 4, 8)), np.eye(4)).to_bytes()
    packed = gzip.compress(content[:5000], 1) + gzip.compress(content[5000:], 1)
    for after in (b"", bytes(512), b"\n"):
        (tmp_path / "a.nii.gz").write_bytes(packed + after)
        np.testing.assert_array_equal(
            read_scan(tmp_path / "a.nii.gz").data[:20, :21, :22], DATA // 300
        )


def test_large_header_without_voxels_takes_no_memory(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((730,) * 3)
    header.set_data_dtype("f8")
    header["vox_offset"] = 352
    for name, pack in (("a.nii", bytes), ("a.nii.gz", gzip.compress), ("a.nii.bz2", bz2.compress)):
        (tmp_path / name).write_bytes(pack(header.binaryblock + bytes(4000)))
        assert voxel_count(tmp_path / name) == 730**3
        limits = resource.getrlimit(resource.RLIMIT_AS)
        with open("/proc/self/statm") as sizes:  # noqa: PTH123
            in_use = int(sizes.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + 2**29, limits[1]))
        try:
            with pytest.raises(CalvariaError, match=r"truncated.*4,348 of the 3,112,136,352 bytes"):
                read_scan(tmp_path / name)
        finally:
            resource.setrlimit(resource.RLIMIT_AS, limits)


def test_voxel_count_loads_no_array_library_and_never_raises(tmp_path):
    big_endian = nib.Nifti1Image(np.stack([DATA] * 2, -1), None, nib.Nifti1Header(endianness=">"))
    nib.save(big_endian, tmp_path / "a.nii.gz")
    program = (
        "import sys, pathlib; from calvaria.scan_files import voxel_count; "
        "print(voxel_count(pathlib.Path('a.nii.gz')), {'numba', 'numpy'} & sys.modules.keys())"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed == f"{DATA.size} set()\n"
    (tmp_path / "words.nii").write_text("words")
    assert [voxel_count(tmp_path / name) for name in ("words.nii", "none.mgz", "")] == [None] * 3


@pytest.mark.parametrize("more_axes", [(), (1,), (3,), (2, 3)])
@pytest.mark.parametrize("write", [write_volume, FORMATS[Volume].write], ids=["plain", "stage"])
def test_volume_with_more_axes_survives_saving(tmp_path, write, more_axes):
    data = np.random.default_rng(0).random((4, 5, 6, *more_axes), np.float32)
    affine = np.array([[2, 0.1, 0, 5], [-0.1, 3, 0, 6], [0, 0, 4, 7], [0, 0, 0, 1]])
    write(Volume(data, affine), tmp_path / "a.nii")
    volume = read_volume(tmp_path / "a.nii")
    np.testing.assert_array_equal(volume.data, data)
    np.testing.assert_allclose(volume.affine, affine, atol=1e-6)
