"""The report of one scan."""

import platform
from collections.abc import Mapping

from calvaria.pipelines.reports.faces import without_faces
from calvaria.pipelines.reports.methods import describe
from calvaria.pipelines.reports.pages import render
from calvaria.pipelines.store.records import Record


def scan_report(record: Record, figures: Mapping[str, str], *, no_faces: bool = False) -> str:
    versions = {"Python": platform.python_version()} | record["provenance"].get("libraries", {})
    methods = describe([(record, 1)] if record["measurements"] else [])
    page = render("scan.html", record=record, figures=figures, versions=versions, methods=methods)
    return without_faces(page) if no_faces else page
