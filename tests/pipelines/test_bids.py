import json

import pytest
from support import write_dataset

from calvaria import CalvariaError
from calvaria.pipelines.bids import find_scans
from calvaria.pipelines.cli.arguments import parse
from calvaria.pipelines.cli.selection import scans_of
from calvaria.pipelines.filters import read_filters

FILES = """
sub-01/anat/sub-01_run-01_T1w.nii.gz sub-01/anat/sub-01_run-02_T1w.nii
sub-01/anat/sub-01_run-01_PDw.nii.gz sub-01/anat/sub-01_run-02_PD.nii.gz
sub-01/anat/sub-01_run-01_T1w.json sub-01/anat/._sub-01_T1w.nii.gz sub-01/anat/notes.txt
sub-02/ses-a/anat/sub-02_ses-a_part-mag_T1w.nii.gz sub-02/ses-a/anat/sub-02_ses-a_part-phase_T1w.nii
sub-02/ses-a/anat/sub-02_ses-a_echo-10_PDw.nii sub-02/ses-a/anat/sub-02_ses-a_echo-2_PDw.nii
sub-02/ses-b/anat/sub-02_ses-b_UNIT1.nii
sub-03/anat/sub-03_acq-x_T1w.nii sub-03/anat/sub-03_acq-x_UNIT1.nii sub-03/anat/sub-03_PDT2.nii
derivatives/other/sub-04/anat/sub-04_T1w.nii
"""


@pytest.fixture
def bids(tmp_path):
    return write_dataset(tmp_path / "bids", dict.fromkeys(FILES.split(), b"x"))


def names(scans):
    return [scan.name for scan in scans]


def test_each_t1_is_a_scan_with_the_pd_of_its_session(bids):
    assert {scan.name: scan.pdw and scan.pdw.name for scan in find_scans(bids)} == {
        "sub-01_run-01": "sub-01_run-01_PDw.nii.gz",
        "sub-01_run-02": "sub-01_run-02_PD.nii.gz",
        "sub-02_ses-a_part-mag": "sub-02_ses-a_echo-2_PDw.nii",
        "sub-02_ses-b": None,
        "sub-03_acq-x": "sub-03_PDT2.nii",
    }
    assert not any(scan.pdw for scan in find_scans(bids, ignore_pd=True))


def test_two_files_of_one_name_fail_that_scan_alone(bids):
    (bids / "sub-03/anat/sub-03_acq-x_T1w.nii.gz").write_bytes(b"y")
    assert names(scan for scan in find_scans(bids) if scan.problem) == ["sub-03_acq-x"]


def test_labels(bids):
    assert names(find_scans(bids, participants=["sub-03", "03 "])) == ["sub-03_acq-x"]
    assert names(find_scans(bids, sessions=["b"])) == ["sub-02_ses-b"]
    with pytest.raises(CalvariaError, match="nearest is 'sub-03'"):
        find_scans(bids, participants=["3"])
    with pytest.raises(CalvariaError, match="nearest is 'ses-b'"):
        find_scans(bids, sessions=["B"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_label_file_as_a_spreadsheet_saves_it(bids, tmp_path, encoding):
    text = "participant_id\tage\r\n\r\n sub-03 \t30\r\nn/a\t\r\n"
    (tmp_path / "labels").write_bytes(text.encode(encoding))
    arguments = parse([str(bids), "out", "group", "--participant_label", f"@{tmp_path}/labels"])
    assert names(scans_of(arguments)) == ["sub-03_acq-x"]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"run": 2}, ["sub-01_run-02"]),
        ({"acquisition": "*", "datatype": "anat"}, ["sub-03_acq-x"]),
        ({"session": ["b", None], "run": None, "acq": None}, ["sub-02_ses-b"]),
    ],
)
def test_filter_file(bids, tmp_path, query, expected):
    (tmp_path / "f.json").write_text(json.dumps({"t1w": query, "bold": {"task": "rest"}}))
    assert names(find_scans(bids, filters=read_filters(tmp_path / "f.json"))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"t1w": {"aquisition": 1}}', "'acquisition'"), ('{"t1": {}}', "'t1w'"), ("[", "valid JSON")],
)
def test_mistaken_filter_file(tmp_path, text, message):
    (tmp_path / "f.json").write_text(text)
    with pytest.raises(CalvariaError, match=message):
        read_filters(tmp_path / "f.json")
