"""Putting a scan's files and its record into the output folder."""

import glob
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calvaria.errors import CalvariaError
from calvaria.interfaces.folders import REFERENCE_FOLDER, SUBJECT_FOLDER
from calvaria.pipelines.atomic import PARTIAL, replacing, write_json, write_text
from calvaria.pipelines.jobs import Scan, Settings
from calvaria.pipelines.records import (
    Record,
    is_current,
    new_record,
    read_record,
    record_path,
    stamp,
)
from calvaria.pipelines.reports.scan_report import scan_report


def publish(
    scan: Scan,
    settings: Settings,
    results: Mapping[str, Path],
    *,
    inputs: Mapping[str, Any],
    products: list[str],
    errors: Mapping[str, str],
) -> Record:
    """Copy the results of a run into place. The record comes last, and so vouches for them."""
    sources: dict[str, Path] = {}
    for result, folder in results.items():
        if result.endswith("_files"):
            files = (file for file in sorted(folder.rglob("*")) if file.is_file())
            sources |= {_destination(scan, file.relative_to(folder)): file for file in files}
    targets = {(settings.output_dir / name).resolve() for name in sources}
    for path in scan.inputs.values():
        if path.resolve() in targets:
            raise CalvariaError(f"{path} would be overwritten. Choose another output folder.")
    _withdraw(scan, settings, keep=set(sources))
    for name, source in sources.items():
        with replacing(settings.output_dir / name) as draft:
            shutil.copyfile(source, draft)
    record = new_record(
        scan,
        settings,
        inputs=inputs,
        products=products,
        facts=_merged(results, "_facts"),
        outputs=sources,
        errors=errors,
    )
    report = settings.report_file(scan)
    write_text(report, scan_report(record, _merged(results, "_figures")))
    record["provenance"]["outputs"][report.name] = stamp(report)
    write_json(record_path(settings.output_dir, scan), record)
    return record


def publish_failure(scan: Scan, settings: Settings, reason: str) -> Record:
    """Record why a scan failed. Earlier products stay if they still hold, and go if not."""
    path = record_path(settings.output_dir, scan)
    record = read_record(path)
    current = record is not None and is_current(record, scan, settings)
    if record is None or not current:
        record = new_record(scan, settings, inputs={})
    done = record["provenance"]["products"]
    record["errors"] = {name: reason for name in ("icv", *settings.products) if name not in done}
    try:
        if not current:
            _withdraw(scan, settings, keep=set())
            write_text(settings.report_file(scan), scan_report(record, {}))
        write_json(path, record)
    except OSError:
        # On a full disk the reason still reaches the closing summary.
        return record
    return record


def _merged(results: Mapping[str, Path], ending: str) -> dict[str, Any]:
    return {
        name: value
        for result, path in results.items()
        if result.endswith(ending)
        for name, value in json.loads(path.read_bytes()).items()
    }


def remove_drafts(scan: Scan, settings: Settings) -> None:
    """Remove the half-written files of a killed job. The scan's lock must be held."""
    pattern = f".{glob.escape(scan.name)}_*{PARTIAL}"
    for draft in (settings.output_dir / scan.folder).glob(pattern):
        # Another scan's name may begin with this one's.
        if draft.name.removeprefix(f".{scan.name}_").startswith(
            ("desc-", "from-", "seg-", "label-")
        ):
            draft.unlink(missing_ok=True)
    for draft in settings.output_dir.glob(f".{glob.escape(scan.name)}.html.*{PARTIAL}"):
        draft.unlink(missing_ok=True)
    for folder in (SUBJECT_FOLDER, REFERENCE_FOLDER):
        for draft in (settings.output_dir / _destination(scan, Path(folder))).rglob(f"*{PARTIAL}"):
            draft.unlink(missing_ok=True)


def _destination(scan: Scan, name: Path) -> str:
    """A plain name goes beside the scan's other files; one with folders, under the top."""
    if len(name.parts) > 1:
        return name.as_posix().replace("{scan}", scan.name)
    return (scan.folder / f"{scan.name}_{name}").as_posix()


def _withdraw(scan: Scan, settings: Settings, keep: set[str]) -> None:
    """Remove the earlier record, and those of its files that will not be replaced."""
    path = record_path(settings.output_dir, scan)
    earlier = read_record(path)
    keep = keep | {os.path.relpath(file, settings.output_dir) for file in scan.inputs.values()}
    for name in set(earlier["provenance"]["outputs"] if earlier else ()) - keep:
        if scan.name in name and ".." not in Path(name).parts and not Path(name).is_absolute():
            (settings.output_dir / name).unlink(missing_ok=True)
    path.unlink(missing_ok=True)
