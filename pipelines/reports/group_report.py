"""The report of a cohort. The page's script draws the table and the plots."""

import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from calvaria.pipelines.reports.pages import render
from calvaria.pipelines.reports.rows import Row, cohort_warnings

_MEASURES = {
    "icv_ml": "ICV (ml)",
    "gm_ml": "GM (ml)",
    "wm_ml": "WM (ml)",
    "csf_ml": "CSF (ml)",
    "brain_to_icv": "Brain / ICV",
}
# Iglewicz & Hoaglin's limit for a z-score from the median and its absolute deviation.
_OUTLIER_Z = 3.5
_MIN_SCANS_FOR_OUTLIERS = 8
_LONGEST_LIST = 200


def group_report(rows: Sequence[Row], people: Mapping[str, Mapping[str, Any]]) -> str:
    rows = [{**row, **people.get(row["participant_id"], {})} for row in rows]
    _mark_outliers(rows)
    rows.sort(key=_worst_first)
    columns = ("scan", "verdict", *_MEASURES, "age", "sex", "notes")
    for row in rows:
        row["verdict"] = "fail" if row["status"] == "failed" else row.get("qc") or row["status"]
        notes = ((row.get("flags") or "").replace(",", ", "), row.get("outlier"), row.get("reason"))
        row["notes"] = "; ".join(filter(None, notes))
    return render(
        "group.html",
        rows=rows,
        data={"columns": columns, "rows": [[row.get(c) for c in columns] for row in rows]},
        warnings=cohort_warnings(rows),
        measures=_MEASURES,
        visits=_visits(rows),
        longest=_LONGEST_LIST,
    )


def _mark_outliers(rows: Sequence[Row]) -> None:
    for measure in ("brain_to_icv", "icv_ml"):
        measured = [row for row in rows if row.get(measure) is not None]
        if len(measured) < _MIN_SCANS_FOR_OUTLIERS:
            continue
        middle = statistics.median(row[measure] for row in measured)
        spread = 1.4826 * statistics.median(abs(row[measure] - middle) for row in measured)
        for row in measured if spread else ():
            z = (row[measure] - middle) / spread
            row["distance"] = max(abs(z), row.get("distance", 0))
            if abs(z) > _OUTLIER_Z:
                row["outlier"] = f"outlier in {_MEASURES[measure]}, z = {z:+.1f}"


def _worst_first(row: Row) -> tuple[Any, ...]:
    troubles = (row["status"] == "failed", row.get("qc") == "warn", "outlier" in row)
    return *(not trouble for trouble in troubles), -row.get("distance", 0), row["scan"]


def _visits(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Each person with several ICVs, the largest difference first."""
    by_person = defaultdict(list)
    for row in rows:
        if row.get("icv_ml") is not None:
            by_person[row["participant_id"]].append(row)
    visits = []
    for person, own in by_person.items():
        if len(own) > 1:
            volumes = [row["icv_ml"] for row in own]
            range_pct = 100 * (max(volumes) - min(volumes)) / statistics.mean(volumes)
            visits.append({"person": person, "rows": own, "range_pct": range_pct})
    return sorted(visits, key=lambda visit: -visit["range_pct"])
