"""A finished scan is checked without reading its files, and still no change goes unnoticed."""

import os
import shutil
from pathlib import Path

import pytest
from support import write_dataset

from calvaria.pipelines.dataset.selection import Selection
from calvaria.pipelines.dataset.sources import find_cohort
from calvaria.pipelines.store import records, stamps

ANAT = "sub-1/ses-a/anat/sub-1_ses-a_"
OWN, INHERITED = ANAT + "T1w.json", "T1w.json"
SELECTIONS = [Selection(), Selection(participants=("sub-1",))]


def only_scan(bids, selection=None):
    (scan,) = find_cohort(bids, selection).scans
    return scan


@pytest.fixture
def record(tmp_path, monkeypatch):
    files = {OWN: b'{"SliceThickness": 1}', INHERITED: b'{"Manufacturer": "GE"}'}
    write_dataset(tmp_path, files | {ANAT + "T1w.nii": b"voxels"})
    for name in files:
        os.utime(tmp_path / name, (0, 0))
    monkeypatch.setattr(records, "judge", lambda _: ("pass", {}))
    scan = only_scan(tmp_path)
    inputs = {kind: stamps.stamp(path) for kind, path in scan.inputs.items()}
    return records.new_record(scan, {"methods": {}}, inputs, {"voxel_mm": (1, 1, 1)}, {})


@pytest.mark.parametrize("selection", SELECTIONS)
def test_untouched_inputs_are_not_opened(record, tmp_path, monkeypatch, selection):
    scan = only_scan(tmp_path, selection)
    with monkeypatch.context() as patch:
        patch.delattr(Path, "open")
        patch.delattr(records, "read_acquisition")
        assert records.has_inputs(record, scan)


@pytest.mark.parametrize("selection", SELECTIONS)
@pytest.mark.parametrize(
    ("name", "content", "is_noticed"),
    [
        (OWN, '{"SliceThickness": 2}', True),
        (OWN, '{"SliceThickness": 1, "Unused": 2}', False),
        (OWN, None, True),
        (INHERITED, '{"Manufacturer": "EG"}', True),
        (INHERITED, None, True),
        ("ses-a_T1w.json", '{"ProtocolName": "new"}', True),
        ("sub-1/sub-1_T1w.json", '{"ProtocolName": "new"}', True),
        ("sub-1/ses-a/sub-1_ses-a_T1w.json", '{"ProtocolName": "new"}', True),
        ("sub-1/sub-1_T2w.json", '{"ProtocolName": "new"}', False),
    ],
)
def test_sidecars_that_change_go_or_come(record, tmp_path, selection, name, content, is_noticed):
    if content:
        (tmp_path / name).write_text(content)
    else:
        (tmp_path / name).unlink()
    assert records.has_inputs(record, only_scan(tmp_path, selection)) != is_noticed


@pytest.mark.parametrize(("given", "other"), [("series", "series/2"), ("a.img", "a.hdr")])
def test_an_image_in_several_files(tmp_path, monkeypatch, given, other):
    write_dataset(
        tmp_path / "here", dict.fromkeys(("series/1", "series/2", "a.img", "a.hdr"), b"1")
    )
    os.utime(tmp_path / "here" / other, (0, 0))
    known = stamps.stamp(tmp_path / "here" / given)
    with monkeypatch.context() as patch:
        patch.delattr(stamps, "file_digest")
        assert stamps.matches(tmp_path / "here" / given, known)
    shutil.copytree(tmp_path / "here", tmp_path / "moved", copy_function=shutil.copyfile)
    assert stamps.matches(tmp_path / "moved" / given, known)
    (tmp_path / "here" / other).write_bytes(b"2")
    (tmp_path / "moved" / other).unlink()
    assert not any(stamps.matches(tmp_path / top / given, known) for top in ("here", "moved"))
