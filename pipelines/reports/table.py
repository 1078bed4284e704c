"""The cohort's table, volumes.tsv, and its data dictionary."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from calvaria.pipelines.dataset.tables import is_missing, read_rows
from calvaria.pipelines.reports.columns import COLUMNS
from calvaria.pipelines.reports.rows import Row
from calvaria.pipelines.store.atomic import write_json, write_text

TABLE = "volumes.tsv"
_FORMAT_VERSION = 1


def write_table(rows: Sequence[Row], output_dir: Path) -> Path:
    lines = [list(COLUMNS), *([_cell(row.get(column)) for column in COLUMNS] for row in rows)]
    write_json(output_dir / "volumes.json", {"format_version": _FORMAT_VERSION} | COLUMNS)
    write_text(output_dir / TABLE, "".join("\t".join(line) + "\n" for line in lines))
    return output_dir / TABLE


def read_table(output_dir: Path) -> list[Row]:
    """The rows of the table that any release wrote, if there is one."""
    path = output_dir / TABLE
    if not path.exists() and not path.is_symlink():
        return []
    header, *lines = [row.cells for row in read_rows(path)] or [[]]
    rows = (
        {name: _value(name, cell) for name, cell in zip(header, line, strict=False)}
        for line in lines
    )
    return [row for row in rows if all(row.get(k) for k in ("participant_id", "scan", "status"))]


def _value(column: str, cell: str) -> Any:
    if is_missing(cell):
        return None
    if "Units" in COLUMNS.get(column, ()) or column == "brain_to_icv":
        with suppress(ValueError):
            return float(cell)
        return None
    return cell


def _cell(value: Any) -> str:
    if value is None or value == "":
        return "n/a"
    if isinstance(value, int | float):
        return f"{value:.3f}"
    text = " ".join(str(value).replace('"', "'").split())
    # A spreadsheet would run it as a formula.
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
