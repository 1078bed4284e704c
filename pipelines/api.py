"""The Python call for one scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from calvaria.configs.loading import ConfigSource, load_config
from calvaria.errors import CalvariaError
from calvaria.pipelines.jobs import DEFAULT_PRODUCTS, Scan, Settings


@dataclass(frozen=True)
class ScanResult:
    """`icv_ml` is None when `qc` is "fail". `flags` gives the advice for each flag raised.

    `files` holds each published file under the part of its name that follows the scan's.
    """

    icv_ml: float | None
    icv_source: str
    qc: str
    flags: dict[str, str]
    files: dict[str, Path]


def run_scan(
    t1w: Path | str,
    output_dir: Path | str,
    *,
    pd: Path | str | None = None,
    products: Sequence[str] = DEFAULT_PRODUCTS,
    references: Sequence[Path | str] = (),
    config: ConfigSource = None,
    work_dir: Path | str | None = None,
    n_threads: int = 1,
) -> ScanResult:
    """Do what `calvaria scan` does, in this process.

    `config` is a TOML file, a preset's name or a mapping of sections. With `work_dir`,
    intermediate volumes are kept there and used again. Raises CalvariaError if the scan
    or one of the products cannot be done.
    """
    # Deferred, so that the command line starts without the science.
    from calvaria.pipelines.derivatives import prepare_folder
    from calvaria.pipelines.processing import process_scan

    scan = Scan.from_files(Path(t1w), Path(pd) if pd else None)
    settings = Settings(
        Path(output_dir).absolute(),
        load_config(config),
        tuple(products),
        work_dir=Path(work_dir).absolute() if work_dir else None,
        references=tuple(Path(folder).absolute() for folder in references),
        n_threads=n_threads,
    )
    prepare_folder(settings.output_dir)
    record = process_scan(scan, settings)
    if record["errors"]:
        raise CalvariaError(" ".join(record["errors"].values()))
    files = {
        name.replace(f"{scan.name}_", "", 1): settings.output_dir / name
        for name in record["provenance"]["outputs"]
    }
    return ScanResult(record["icv_ml"], record["icv_source"], record["qc"], record["advice"], files)
