"""The Python call for one scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from calvaria.configs.loading import ConfigSource, load_config
from calvaria.configs.text import nearest_hint
from calvaria.contrast import Contrast
from calvaria.errors import CalvariaError
from calvaria.pipelines.graph.products import DEFAULT_PRODUCTS


@dataclass(frozen=True)
class ScanResult:
    """What `run_scan` found.

    Attributes
    ----------
    icv_ml : float or None
        The intracranial volume in millilitres; None when `qc` is "fail".
    icv_source : str
        The PD image that the first estimate of the cavity came from.
    qc : str
        "pass", "warn" or "fail".
    flags : dict
        The advice for each flag raised.
    files : dict
        Each published file, under the part of its name that follows the scan's.
    icv_sd_ml : float or None
        The standard uncertainty of `icv_ml`, where the method gives one.

    Examples
    --------
    >>> result = ScanResult(1480.0, "artificial_pd", "pass", {}, {})
    >>> result.icv_ml if result.qc == "pass" else None
    1480.0
    """

    icv_ml: float | None
    icv_source: str
    qc: str
    flags: dict[str, str]
    files: dict[str, Path]
    icv_sd_ml: float | None = None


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
    t2: Path | str | None = None,
    contrast: str | None = None,
    keep_results: bool = False,
    no_faces: bool = False,
) -> ScanResult:
    """Do what `calvaria scan` does, in this process.

    Parameters
    ----------
    t1w : path
        A scan of the whole head. Images are written on its grid, and surfaces in its scanner's
        RAS millimetres.
    output_dir : path
        The folder for the results.
    pd, t2 : path, optional
        A PD-weighted or T2-weighted scan of the same session.
    products : sequence of str
        What to make, as for `--products`.
    references : sequence of path
        A study's own reference folders, in place of the built-in one.
    config : path, str or mapping, optional
        A TOML file, a preset's name or a mapping of sections.
    work_dir : path, optional
        Where to keep intermediate volumes, and to look for them again.
    n_threads : int
        Threads to use. The results do not depend on it.
    contrast : str, optional
        That of the first scan, as for `--contrast`. By default its BIDS suffix, or else T1w.
    keep_results : bool
        Whether finished results stay as they are when the method has changed.
    no_faces : bool
        Whether to keep the face out of the report, as for `--no-faces`.

    Returns
    -------
    ScanResult

    Raises
    ------
    CalvariaError
        If the scan or one of the products cannot be done. Earlier results stay.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as out:
    ...     try:
    ...         print(run_scan(f"{out}/sub-01_T1w.nii.gz", out, products=["icv"]).icv_ml)
    ...     except CalvariaError as error:
    ...         print("is not a file" in str(error))
    True
    """
    # Deferred, so that the command line starts without the science.
    from calvaria.pipelines.dataset.scans import Scan
    from calvaria.pipelines.graph.method import Method
    from calvaria.pipelines.reports.faces import clear_faces
    from calvaria.pipelines.run.job import Execution, Job
    from calvaria.pipelines.run.processing import process_scan
    from calvaria.pipelines.store.derivatives import prepare_folder
    from calvaria.pipelines.store.edits import with_edit
    from calvaria.pipelines.store.records import FAILED_RERUN, failure_reason

    if contrast is not None and contrast not in list(Contrast):
        raise CalvariaError(
            f"There is no contrast '{contrast}'. {nearest_hint(contrast, Contrast)}"
        )
    further = {Contrast.PDW: pd, Contrast.T2W: t2}
    scan = Scan.from_files(Path(t1w), Contrast(contrast) if contrast else None, further)
    method = Method(load_config(config), tuple(Path(folder).absolute() for folder in references))
    execution = Execution(Path(work_dir).absolute() if work_dir else None, n_threads)
    job = Job(
        Path(output_dir).absolute(), method, tuple(products), execution, keep_results, no_faces
    )
    prepare_folder(job.output_dir)
    if no_faces:
        clear_faces(job.output_dir, [scan.name])
    record = process_scan(with_edit(scan, job.output_dir), job)
    if record["errors"] or FAILED_RERUN in record:
        raise CalvariaError(failure_reason(record))
    files = {
        name.replace(f"{scan.name}_", "", 1): job.output_dir / name
        for name in record["provenance"]["outputs"]
    }
    return ScanResult(
        record["icv_ml"],
        record["icv_source"],
        record["qc"],
        record["advice"],
        files,
        record.get("icv_sd_ml"),
    )
