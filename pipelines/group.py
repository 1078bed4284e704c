"""The cohort's table, volumes.tsv, and its data dictionary."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from calvaria.pipelines.atomic import write_json, write_text
from calvaria.pipelines.bids import entities_of
from calvaria.pipelines.jobs import Scan
from calvaria.pipelines.records import (
    FIGURES,
    failure_reason,
    has_inputs,
    has_outputs,
    method_id,
    read_record,
    record_path,
)

Row = dict[str, Any]

_FORMAT_VERSION = 1
_ALIKE_VOXELS = 1.3
COLUMNS: dict[str, dict[str, Any]] = {
    "participant_id": {"Description": "The participant, as in participants.tsv"},
    "session_id": {"Description": "The session, if the dataset has sessions"},
    "scan": {"Description": "The name of the T1w file, without its suffix"},
    "status": {
        "Description": "How far processing got",
        "Levels": {
            "done": "Every product was made",
            "failed": "The scan, one of its products or a quality check failed; see reason",
            "waiting": "Not processed yet, or an input or result has changed since",
        },
    },
    "icv_ml": {
        "LongName": "Intracranial volume",
        "Description": "Brain, CSF, meninges and dural sinuses inside the inner table of the "
        "skull, down to the foramen magnum, within the field of view",
        "Units": "mL",
    },
    "icv_spread_ml": {
        "Description": "The standard deviation of the ICV over several references",
        "Units": "mL",
    },
    "icv_source": {
        "Description": "The PD image that the cavity was found in",
        "Levels": {
            "artificial_pd": "The reference PD, carried over by registration of the T1",
            "measured_pd": "A PD scan of the same session",
            "measured_and_artificial_pd": "A PD scan where it covers the head, else artificial",
            "t1_estimate": "None: the T1 alone was used (EISS)",
        },
    },
    "gm_ml": {"Description": "Grey matter", "Units": "mL"},
    "wm_ml": {"Description": "White matter", "Units": "mL"},
    "csf_ml": {"Description": "CSF, with the meninges and dural sinuses", "Units": "mL"},
    "brain_ml": {"Description": "Grey and white matter", "Units": "mL"},
    "brain_to_icv": {"Description": "brain_ml divided by icv_ml"},
    "skull_thickness_mm": {"Description": "Mean over the upper head", "Units": "mm"},
    "scalp_thickness_mm": {"Description": "Mean over the upper head, with muscle", "Units": "mm"},
    "missing_ml": {
        "Description": "An estimate of the cavity beyond the field of view; not part of icv_ml",
        "Units": "mL",
    },
    "largest_voxel_mm": {"Description": "The longest edge of the T1w scan's voxels", "Units": "mm"},
    "qc": {
        "Description": "The verdict of the automatic checks",
        "Levels": {
            "pass": "No flag",
            "warn": "Look at the scan before using its figures",
            "fail": "No figures are given",
        },
    },
    "flags": {"Description": "The checks that were not passed, separated by commas"},
    "reason": {"Description": "Why the scan failed, and what to do"},
    "method": {"Description": "Equal for scans with the same code, reference and parameters"},
}


def cohort_rows(scans: Sequence[Scan], output_dir: Path) -> list[Row]:
    """One row for each scan, whatever became of it."""
    return [_row(scan, output_dir) for scan in scans]


def cohort_warnings(rows: Sequence[Row]) -> list[str]:
    """What makes the scans' volumes less comparable with each other."""
    measured = [row for row in rows if row.get("icv_ml") is not None]
    warnings = []
    if (n_methods := len({row["method"] for row in measured})) > 1:
        warnings.append(
            f"The scans were processed in {n_methods} different ways (see the column 'method'). "
            "Run the participant level once more on all of them before comparing volumes."
        )
    # Below 1 mm the voxel size matters little, since the stages work at 1 mm.
    sizes_mm = [max(row["largest_voxel_mm"], 1) for row in measured]
    if sizes_mm and max(sizes_mm) > _ALIKE_VOXELS * min(sizes_mm):
        warnings.append(
            f"Some scans have much coarser voxels than others, up to {max(sizes_mm):.1f} mm. That "
            "can enlarge the ICV by 1 to 2 %, so take the column 'largest_voxel_mm' into account."
        )
    return warnings


def write_table(rows: Sequence[Row], output_dir: Path) -> Path:
    lines = [list(COLUMNS), *([_cell(row.get(column)) for column in COLUMNS] for row in rows)]
    write_json(output_dir / "volumes.json", {"format_version": _FORMAT_VERSION} | COLUMNS)
    write_text(output_dir / "volumes.tsv", "".join("\t".join(line) + "\n" for line in lines))
    return output_dir / "volumes.tsv"


def _row(scan: Scan, output_dir: Path) -> Row:
    entities = entities_of(scan.name)
    row: Row = {
        "participant_id": scan.participant,
        "session_id": f"ses-{entities['ses']}" if "ses" in entities else None,
        "scan": scan.name,
        "status": "waiting",
    }
    record = read_record(record_path(output_dir, scan))
    if record is None:
        return row
    # A figure from a file that has since been replaced would be a wrong one.
    if record["provenance"]["products"] and not _is_same_t1(record, scan):
        return row | {"reason": "The input has changed. Run the participant level again."}
    if not has_outputs(record, output_dir):
        return row | {"reason": "A result is missing or changed. Run the participant level again."}
    reason = failure_reason(record)
    return row | {
        **{name: record.get(name) for name in (*FIGURES, "icv_source", "qc")},
        "status": "failed" if reason else "done",
        **{name: record["measurements"].get(name) for name in ("missing_ml", "largest_voxel_mm")},
        "flags": ",".join(record["flags"]),
        "reason": reason,
        "method": method_id(record),
    }


def _is_same_t1(record: dict[str, Any], scan: Scan) -> bool:
    """A PD counts only if the record used it: the run may have ignored or filtered it."""
    used = record["provenance"]["inputs"].get("pdw")
    pdw = scan.t1w.with_name(used["name"]) if used else None
    return has_inputs(record, Scan(scan.name, scan.t1w, pdw))


def _cell(value: Any) -> str:
    if value is None or value == "":
        return "n/a"
    if isinstance(value, int | float):
        return f"{value:.3f}"
    text = " ".join(str(value).replace('"', "'").split())
    # A spreadsheet would run it as a formula.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
