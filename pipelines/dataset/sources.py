"""Whatever is given in place of BIDS_DIR."""

from pathlib import Path

from calvaria.pipelines.dataset.bids import read_bids
from calvaria.pipelines.dataset.freesurfer import is_subjects_dir, read_subjects_dir
from calvaria.pipelines.dataset.lists import read_list
from calvaria.pipelines.dataset.scans import Cohort
from calvaria.pipelines.dataset.selection import Selection


def find_cohort(source: Path, selection: Selection | None = None) -> Cohort:
    """The cohort in a BIDS dataset, a list of scans or a FreeSurfer subjects directory."""
    read = (
        read_list
        if source.is_file()
        else read_subjects_dir
        if is_subjects_dir(source)
        else read_bids
    )
    return read(source, selection or Selection())
