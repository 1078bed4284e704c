"""A scan's published statistics, which are also the record that it is finished."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from calvaria import __version__
from calvaria.errors import CalvariaError
from calvaria.interfaces.digests import companions, file_digest, value_digest
from calvaria.pipelines.jobs import Scan, Settings
from calvaria.quality.verdict import judge

Record = dict[str, Any]

FORMAT_VERSION = 1
SUFFIX = "_desc-volumes_stats.json"
# The facts that users publish. A scan that fails its checks has none of them.
FIGURES = (
    "icv_ml",
    "icv_spread_ml",
    "gm_ml",
    "wm_ml",
    "csf_ml",
    "brain_ml",
    "brain_to_icv",
    "skull_thickness_mm",
    "scalp_thickness_mm",
)
_REFERENCE = "MNI152NLin2009cAsym"
_NOT_OF_A_SCAN = ("slurm", "shape", "threshold")


def record_path(output_dir: Path, scan: Scan) -> Path:
    return output_dir / scan.folder / (scan.name + SUFFIX)


def read_record(path: Path) -> Record | None:
    """The record, or None if it is missing or damaged."""
    try:
        record = json.loads(path.read_bytes())
        version = record["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version != FORMAT_VERSION:
        raise CalvariaError(
            f"{path} has format_version {version}, and this release reads {FORMAT_VERSION}. "
            "Upgrade Calvaria, or choose another output folder."
        )
    return record if record.keys() >= {"qc", "flags", "errors", "provenance", "icv_ml"} else None


def new_record(
    scan: Scan,
    settings: Settings,
    *,
    inputs: Mapping[str, Any],
    products: Iterable[str] = (),
    facts: Mapping[str, Any] | None = None,
    outputs: Iterable[str] = (),
    errors: Mapping[str, str] | None = None,
) -> Record:
    """`products` are those that were made, and `errors` say why each other one was not."""
    measurements = {name: _rounded(value) for name, value in (facts or {}).items()}
    qc, advice = judge(measurements) if facts else ("fail", {})
    figures = {} if qc == "fail" else {name: measurements.get(name) for name in FIGURES}
    return {
        "format_version": FORMAT_VERSION,
        "scan": scan.name,
        **{name: figures.get(name) for name in FIGURES},
        "icv_source": measurements.pop("icv_source", None),
        "qc": qc,
        "flags": list(advice),
        "advice": advice,
        "errors": dict(errors or {}),
        "measurements": {k: v for k, v in sorted(measurements.items()) if k not in FIGURES},
        "provenance": {
            **_method(settings),
            "products": list(products),
            "inputs": dict(inputs),
            "outputs": {name: stamp(settings.output_dir / name) for name in sorted(outputs)},
        },
    }


def stamp(path: Path) -> dict[str, Any]:
    """A file's digest, with what lets a later run trust it without reading the file again."""
    quick = _quick_stamp(path)
    return {"name": path.name, "sha256": file_digest(path), **quick}


def is_current(record: Record, scan: Scan, settings: Settings) -> bool:
    """Whether the record's products came from these inputs by this method, and are intact."""
    provenance = record["provenance"]
    return (
        scan.problem is None
        and bool(provenance["products"])
        and all(provenance.get(key) == value for key, value in _method(settings).items())
        and has_inputs(record, scan)
        and has_outputs(record, settings.output_dir)
    )


def has_outputs(record: Record, output_dir: Path) -> bool:
    outputs = record["provenance"]["outputs"]
    return all(_matches(output_dir / name, known) for name, known in outputs.items())


def method_id(record: Record) -> str:
    """The same for scans that were processed by the same code, reference and parameters."""
    provenance = record["provenance"]
    return (
        "m" + value_digest([provenance[key] for key in ("code_sha256", "reference", "config")])[:7]
    )


def has_inputs(record: Record, scan: Scan) -> bool:
    known = record["provenance"]["inputs"]
    return known.keys() == scan.inputs.keys() and all(
        _matches(path, known[kind]) for kind, path in scan.inputs.items()
    )


def finished_record(scan: Scan, settings: Settings) -> Record | None:
    """The scan's record, if running it again would give nothing new."""
    record = read_record(record_path(settings.output_dir, scan))
    if record is None or not set(settings.products) <= set(record["provenance"]["products"]):
        return None
    if not is_current(record, scan, settings):
        return None
    # What remains of the errors concerns products that nobody asks for now.
    return record | {"errors": {}}


def failure_reason(record: Record) -> str | None:
    """Why a scan counts as failed, or None."""
    if record["errors"]:
        return " ".join(dict.fromkeys(record["errors"].values()))
    return next(iter(record["advice"].values())) if record["qc"] == "fail" else None


def _method(settings: Settings) -> dict[str, Any]:
    return {
        "version": __version__,
        "code_sha256": value_digest(__version__),
        "reference": settings.reference_digests or [_REFERENCE],
        "config": {
            name: values for name, values in settings.config.items() if name not in _NOT_OF_A_SCAN
        },
    }


def _quick_stamp(path: Path) -> dict[str, Any]:
    if path.is_dir() or companions(path):
        return {}
    status = path.stat()
    link = {"link": path.readlink().name} if path.is_symlink() else {}
    return {"size": status.st_size, "mtime_ns": status.st_mtime_ns, **link}


def _matches(path: Path, known: Mapping[str, Any]) -> bool:
    with suppress(OSError):
        if path.is_symlink() and not path.exists():
            # DataLad names a link after its content, which may be dropped once processed.
            return path.readlink().name == known.get("link")
        quick = _quick_stamp(path)
        return (
            bool(quick and quick.items() <= known.items()) or file_digest(path) == known["sha256"]
        )
    return False


def _rounded(value: Any) -> Any:
    return round(value, 4) if isinstance(value, float) else value
