import json

import pytest

from calvaria.pipelines import run_scan
from calvaria.pipelines.dataset.sidecars import read_acquisition, sidecars_of
from calvaria.quality.acquisition import measure_acquisition
from calvaria.quality.verdict import judge

SAGITTAL = [0, 1, 0, 0, 0, -1]


def put(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        raw = content if isinstance(content, bytes) else json.dumps(content).encode()
        (root / name).write_bytes(raw)


def advice_for(tmp_path, sidecar, voxel_mm=(1, 1, 1)):
    put(tmp_path, {"head.json": sidecar})
    known = read_acquisition(tmp_path / "head.nii.gz") | {"voxel_mm": voxel_mm}
    verdict, advice = judge(known | measure_acquisition(known))
    assert verdict == ("warn" if advice else "pass")
    return advice


def test_fields_are_inherited_and_the_nearest_file_wins(tmp_path):
    put(
        tmp_path,
        {
            "T1w.json": {"Manufacturer": "too high up", "ProtocolName": "outside"},
            "bids/T1w.json": {"Manufacturer": "GE", "MagneticFieldStrength": 1.5},
            "bids/acq-fast_T1w.json": {"MagneticFieldStrength": 3, "InstitutionName": "A"},
            "bids/acq-slow_T1w.json": {"MagneticFieldStrength": 7},
            "bids/T2w.json": {"MagneticFieldStrength": 7},
            "bids/sub-1/sub-1_T1w.json": {"InstitutionName": "B"},
            "bids/sub-1/ses-a/anat/sub-1_ses-a_acq-fast_T1w.json": {"ManufacturersModelName": "X"},
        },
    )
    scan = tmp_path / "bids/sub-1/ses-a/anat/sub-1_ses-a_acq-fast_T1w.nii.gz"
    wanted = {"manufacturer": "GE", "field_strength_t": 3, "site": "B", "scanner_model": "X"}
    assert read_acquisition(scan) == wanted


def test_outside_a_dataset_only_the_same_name_applies(tmp_path):
    put(tmp_path, {"T1w.json": {}, "sub-1_T1w.json": {}})
    assert sidecars_of(tmp_path / "sub-1_T1w.nii") == [str(tmp_path / "sub-1_T1w.json")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("strength", [1.5, "1.5", "1.5T", 15000])
def test_sidecars_as_converters_write_them(tmp_path, encoding, strength):
    fields = {"MagneticFieldStrength": strength, "Manufacturer": " GE\tMED ", "Address": "Zürich"}
    put(tmp_path, {"a.json": json.dumps(fields, ensure_ascii=False).encode(encoding)})
    wanted = {"manufacturer": "GE MED", "field_strength_t": 1.5}
    assert read_acquisition(tmp_path / "a.nii") == wanted


def test_names_in_an_unknown_code_page_keep_their_bytes(tmp_path):
    put(tmp_path, {"a.JSON": '{"InstitutionName": "Zürich"}'.encode("cp1252")})
    assert read_acquisition(tmp_path / "a.nii") == {"site": "Z%FCrich"}


@pytest.mark.parametrize(
    "content",
    [b"", b"{'a': 1,}", b"[1]", b"\0\xff\1", b'{"SliceThickness": NaN}', {"SliceThickness": "1,2"}],
)
def test_a_broken_sidecar_warns_by_name(tmp_path, content):
    assert advice_for(tmp_path, content)["broken_sidecar"].startswith("head.json")


@pytest.mark.parametrize(
    ("sidecar", "voxel_mm", "flagged"),
    [
        ({"SliceThickness": 1.2}, (1, 1, 1), True),
        ({"SliceThickness": 1}, (0.833, 1, 1), True),
        ({"SliceThickness": 1}, (1.2, 1, 1), True),
        ({"SliceThickness": 1.2}, (1.2, 1.05, 1.05), False),
        ({"SliceThickness": 1.2, "MRAcquisitionType": "3D"}, (0.6, 1, 1), False),
        ({"SliceThickness": 5, "MRAcquisitionType": "2D"}, (1, 1, 6), False),
        ({"SliceThickness": 5, "SpacingBetweenSlices": 6}, (1, 1, 5), True),
        ({"SliceThickness": 2, "SpacingBetweenSlices": 1}, (1, 1, 1), False),
        ({"SliceThickness": 1, "ImageOrientationPatientDICOM": SAGITTAL}, (1, 1, 0.9), False),
        ({"SliceThickness": 1.2, "ImageOrientationPatientDICOM": SAGITTAL}, (1, 1.2, 1.1), True),
    ],
)
def test_slice_spacing(tmp_path, sidecar, voxel_mm, flagged):
    assert list(advice_for(tmp_path, sidecar, voxel_mm)) == ["slice_spacing_mismatch"] * flagged


@pytest.mark.parametrize(
    ("sidecar", "flagged"),
    [
        ({}, False),
        ({"NonlinearGradientCorrection": False}, True),
        ({"ImageType": ["ORIGINAL", "M", "ND", "NORM"]}, True),
        ({"ImageTypeText": "ORIGINAL\\M\\ND"}, True),
        ({"ImageType": ["ORIGINAL", "M", "ND", "DIS3D"]}, False),
        ({"ImageType": ["ND"], "NonlinearGradientCorrection": True}, False),
    ],
)
def test_distortion_correction(tmp_path, sidecar, flagged):
    assert list(advice_for(tmp_path, sidecar)) == ["no_distortion_correction"] * flagged


def test_dicom_tags_stand_in_for_a_sidecar(tmp_path):
    from pydicom import Dataset, uid

    tags = Dataset()
    tags.SOPClassUID, tags.SOPInstanceUID = uid.MRImageStorage, "1.2.3"
    tags.Rows, tags.Manufacturer, tags.MagneticFieldStrength = 4, "Siemens", "3"
    tags.ImageType = ["ORIGINAL", "ND"]
    tags.save_as(tmp_path / "1.dcm", implicit_vr=True, enforce_file_format=True)
    wanted = {"manufacturer": "Siemens", "field_strength_t": 3, "image_type": ["ORIGINAL", "ND"]}
    assert read_acquisition(tmp_path) == read_acquisition(tmp_path / "1.dcm") == wanted


def test_a_changed_sidecar_refreshes_the_result(cohort, tmp_path):
    scan = tmp_path / "sub-01_T1w.nii.gz"
    scan.write_bytes((cohort / "bids/sub-01/anat" / scan.name).read_bytes())

    def flags(sidecar):
        put(tmp_path, {"sub-01_T1w.json": sidecar})
        result = run_scan(scan, tmp_path / "out", products=["icv"], work_dir=cohort / "work")
        return list(result.flags)

    assert flags({"SliceThickness": 1.5}) == []
    assert flags({"SliceThickness": 1.8}) == ["slice_spacing_mismatch"]
