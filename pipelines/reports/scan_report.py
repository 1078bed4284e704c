"""The report of one scan."""

import platform
from collections.abc import Mapping

from calvaria.pipelines.reports.pages import render
from calvaria.pipelines.store.records import Record


def scan_report(record: Record, figures: Mapping[str, str]) -> str:
    versions = {"Python": platform.python_version()} | record["provenance"].get("libraries", {})
    return render("scan.html", record=record, figures=figures, versions=versions)
