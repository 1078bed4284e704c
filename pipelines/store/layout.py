"""Where a scan's files lie in the output folder."""

from pathlib import Path

from calvaria.pipelines.dataset.scans import Scan

WORK_FOLDER = ".calvaria-work"
RECORD_SUFFIX = "_desc-volumes_stats.json"


def record_path(output_dir: Path, scan: Scan) -> Path:
    return output_dir / scan.folder / (scan.name + RECORD_SUFFIX)


def report_path(output_dir: Path, scan: Scan) -> Path:
    return output_dir / f"{scan.name}.html"


def log_path(output_dir: Path, scan: Scan) -> Path:
    return output_dir / "logs" / f"{scan.name}.log"


def lock_path(output_dir: Path, scan: Scan) -> Path:
    return output_dir / WORK_FOLDER / f"{scan.name}.lock"


def journal_path(output_dir: Path, scan: Scan) -> Path:
    return output_dir / scan.folder / f".{scan.name}.publishing"


def published_name(scan: Scan, name: Path) -> str:
    """A plain name goes beside the scan's other files; one with folders, under the top."""
    if len(name.parts) > 1:
        return name.as_posix().replace("{scan}", scan.name)
    return (scan.folder / f"{scan.name}_{name}").as_posix()
