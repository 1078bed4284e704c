"""The report of one scan."""

import platform
from collections.abc import Mapping
from importlib import metadata

from calvaria.pipelines.records import Record
from calvaria.pipelines.reports.pages import render

_LIBRARIES = ("numpy", "scipy", "numba", "nibabel", "nipype")


def scan_report(record: Record, figures: Mapping[str, str]) -> str:
    versions = {"Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return render("scan.html", record=record, figures=figures, versions=versions)
