"""Adding a selection's rows to the table of the whole cohort."""

from collections.abc import Sequence
from pathlib import Path

from calvaria.pipelines.dataset.bids import find_cohort
from calvaria.pipelines.dataset.selection import Selection
from calvaria.pipelines.reports.rows import Row, scan_row
from calvaria.pipelines.reports.table import read_table


def with_existing_rows(selected: Sequence[Row], bids_dir: Path, output_dir: Path) -> list[Row]:
    """The selection's rows and all others of the existing table, which are brought up to date
    where their scans are still in the dataset."""
    rows = {row["scan"]: row for row in read_table(output_dir)}
    chosen = {row["scan"]: row for row in selected if row["status"] != "skipped"}
    people = {row["participant_id"] for name, row in rows.items() if name not in chosen}
    if present := tuple(sorted(person for person in people if (bids_dir / person).is_dir())):
        cohort = find_cohort(bids_dir, Selection(present))
        others = (scan for scan in (*cohort.scans, *cohort.others) if scan.name not in chosen)
        rows |= {s.name: scan_row(s, output_dir) for s in others if _is_scan(rows.get(s.name))}
    scans = {name: row for name, row in (rows | chosen).items() if _is_scan(row)}
    # That a selection finds no scan for someone says nothing against the rows they have.
    covered = {
        (row["participant_id"], session)
        for row in scans.values()
        for session in (None, row.get("session_id"))
    }
    skipped = {
        row["scan"]: row
        for row in (*rows.values(), *selected)
        if not _is_scan(row) and (row["participant_id"], row.get("session_id")) not in covered
    }
    return [row for _, row in sorted((skipped | scans).items())]


def _is_scan(row: Row | None) -> bool:
    return row is not None and row["status"] != "skipped"
