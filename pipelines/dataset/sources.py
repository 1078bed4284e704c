"""Whatever is given in place of BIDS_DIR."""

from pathlib import Path

from calvaria.errors import CalvariaError
from calvaria.pipelines.dataset.bids import read_bids
from calvaria.pipelines.dataset.freesurfer import is_subjects_dir, read_subjects_dir
from calvaria.pipelines.dataset.lists import read_list
from calvaria.pipelines.dataset.names import without_extension
from calvaria.pipelines.dataset.scans import Cohort
from calvaria.pipelines.dataset.selection import Selection

_WORKBOOKS = (".xlsx", ".xls", ".ods")


def find_cohort(source: Path, selection: Selection | None = None) -> Cohort:
    """The cohort in a BIDS dataset, a list of scans or a FreeSurfer subjects directory."""
    selection = selection or Selection()
    if not source.is_file():
        return (read_subjects_dir if is_subjects_dir(source) else read_bids)(source, selection)
    if without_extension(source) != source.name:
        raise CalvariaError(f"{source} is one image. Process it with 'calvaria scan IMAGE -o DIR'.")
    if source.suffix.lower() in _WORKBOOKS:
        raise CalvariaError(f"{source} is a workbook. Save the list of scans as CSV, in UTF-8.")
    return read_list(source, selection)
