import json

import pytest
from support import read_table, write_dataset

from calvaria import CalvariaError
from calvaria.contrast import Contrast
from calvaria.pipelines.cli import main
from calvaria.pipelines.cli.arguments import parse
from calvaria.pipelines.cli.selection import cohort_of
from calvaria.pipelines.dataset.filters import read_filters
from calvaria.pipelines.dataset.selection import Selection, expanded_labels
from calvaria.pipelines.dataset.sources import find_cohort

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


def find_scans(bids, participants=(), sessions=(), **others):
    labels = expanded_labels(participants, "sub-"), expanded_labels(sessions, "ses-")
    return find_cohort(bids, Selection(*labels, **others)).scans


def file_name(scan, key):
    return scan.inputs[key].name if key in scan.inputs else None


def names(scans):
    return [scan.name for scan in scans]


def test_each_t1_is_a_scan_with_the_pd_of_its_session(bids):
    assert {scan.name: file_name(scan, "pdw") for scan in find_scans(bids)} == {
        "sub-01_run-01": "sub-01_run-01_PDw.nii.gz",
        "sub-01_run-02": "sub-01_run-02_PD.nii.gz",
        "sub-02_ses-a_part-mag": "sub-02_ses-a_echo-2_PDw.nii",
        "sub-02_ses-b": None,
        "sub-03_acq-x": "sub-03_PDT2.nii",
    }
    assert all(len(scan.channels) == 1 for scan in find_scans(bids, ignored=(Contrast.PDW,)))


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
    assert names(cohort_of(arguments).scans) == ["sub-03_acq-x"]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"run": 2}, ["sub-01_run-02"]),
        ({"run": 2.0, "extension": [".nii", "nii.gz"], "desc": None}, ["sub-01_run-02"]),
        ({"extension": ".nii.gz", "run": "<Query.ANY: 2>"}, ["sub-01_run-01"]),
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


@pytest.mark.parametrize(
    "text",
    [
        "participant_id,age\nsub-03,44\n",
        "age;participant_id\n44,5;03\n",
        'sep=,\n"sub-03","a, b"\n',
        "sub-03,44\n",
        "03\n",
        "Our study\nParticipant ID,age\n03,1\n",
    ],
)
def test_label_file_gives_one_column(tmp_path, text):
    (tmp_path / "labels.csv").write_text(text)
    assert expanded_labels([f"@{tmp_path}/labels.csv"], "sub-") == ("sub-03",)


LEFT_OUT = {
    "sub-02/anat/sub-02_t1w.nii.gz": ("sub-02", "sub-02_t1w.nii.gz"),
    "sub-03/anat/sub-03_acq-mprage_1mm_T1w.nii.gz": ("sub-03", "1mm_T1w"),
    "sub-04/anat/sub-04_T1w_defaced.nii.gz": ("sub-04", "_T1w_defaced"),
    "sub-05/func/sub-05_task-a_bold.nii": ("sub-05", "no usable T1w"),
    "sub-06/ses-b/anat/sub-06_ses-b_FLAIR.nii": ("sub-06_ses-b", "--contrasts FLAIR"),
    "sub-07/anat/sub-01_T1w.nii.gz": ("sub-07", "named sub-01 but lies in sub-07"),
    "sub-08/ses-a/anat/sub-08_ses-b_T1w.nii": ("sub-08_ses-a", "named ses-b but lies in ses-a"),
    "sub-09/anat/sub-09_space-MNI152_T1w.nii": ("sub-09", "derivative"),
    "sub-10/anat/sub-10_desc-preproc_T1w.nii": ("sub-10", "derivative"),
    "sub-11/anat/sub-11_acq-bad_T1w.nii": ("sub-11", ".bidsignore"),
    "participants.tsv": ("sub-12", "no folder"),
}


def test_nobody_is_left_out_without_a_word(tmp_path, capsys):
    files = dict.fromkeys([*LEFT_OUT, "sub-01/anat/sub-01_T1w.nii", "sub-01/anat/T1.nii"], b"x")
    files |= {".bidsignore": b"*acq-bad*\n", "participants.tsv": b"participant_id\nsub-12\n"}
    folders = [str(write_dataset(tmp_path / "bids", files)), str(tmp_path / "out")]
    for command in (
        [*folders, "participant", "--dry-run"],
        [*folders, "participant"],
        ["status", *folders],
    ):
        main(command)
        lines = "".join(capsys.readouterr()).splitlines()
        for name, why in (*LEFT_OUT.values(), ("sub-01", "T1.nii")):
            assert any(name in line and why in line for line in lines), (command, name)
    main([*folders, "group"])
    rows = read_table(tmp_path / "out/volumes.tsv")
    assert rows.pop("sub-01")["status"] == "failed"
    assert len(rows) == len(LEFT_OUT)
    for name, why in LEFT_OUT.values():
        assert rows[name]["status"] == "skipped"
        assert why in rows[name]["reason"]
    assert main(["status", *folders, "--participant-label", "02"]) == 0


def test_a_filter_can_ask_for_a_derivative(tmp_path):
    bids = write_dataset(tmp_path, {"sub-1/anat/sub-1_desc-preproc_T1w.nii": b"x"})
    (tmp_path / "f.json").write_text('{"t1w": {"desc": "preproc"}}')
    filters = read_filters(tmp_path / "f.json")
    assert names(find_scans(bids, filters=filters)) == ["sub-1_desc-preproc"]


def test_each_chosen_contrast_is_a_scan_of_its_own(tmp_path):
    endings = ("T1w", "ce-gad_T1w", "T2w", "acq-x_run-1_FLAIR", "UNIT1")
    bids = write_dataset(tmp_path, {f"sub-1/anat/sub-1_{end}.nii": b"x" for end in endings})
    assert names(find_scans(bids)) == ["sub-1", "sub-1_ce-gad"]
    assert {s.name: s.contrasts for s in find_scans(bids, contrasts=tuple(Contrast))} == {
        "sub-1": ("T1w", "T2w"),
        "sub-1_acq-T2w": ("T2w",),
        "sub-1_acq-UNIT1": ("UNIT1", "T2w"),
        "sub-1_acq-xFLAIR_run-1": ("FLAIR",),
        "sub-1_ce-gad": ("ceT1w", "T2w"),
    }
