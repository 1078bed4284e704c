"""Each visit's age in a BIDS dataset, from its tables of sessions and of participants."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from calvaria.errors import CalvariaError
from calvaria.pipelines.dataset.participants import age_and_sex
from calvaria.pipelines.dataset.tables import column_name, is_missing, read_rows

_PER_YEAR = {"month": 12.0, "week": 52.18, "day": 365.25}

# By participant and session. The session None is the age in participants.tsv.
Ages = dict[tuple[str, str | None], float]


def read_ages(bids_dir: Path, participants: Iterable[str]) -> tuple[Ages, list[str]]:
    """The ages in years, and what is wrong with each table that could not be read."""
    tables = [(bids_dir / "participants.tsv", ""), (bids_dir / "sessions.tsv", "")]
    tables += [(bids_dir / name / f"{name}_sessions.tsv", name) for name in sorted(participants)]
    ages: Ages = {}
    problems = []
    for path, owner in (table for table in tables if os.path.lexists(table[0])):
        try:
            rows = list(_rows(path))
        except CalvariaError as error:
            problems.append(f"{error} Its ages are not used.")
            continue
        per_year = _per_year(path.with_suffix(".json"), bids_dir / path.name.split("_")[-1])
        for cells in rows:
            person, session = cells.get("participant_id", owner), cells.get("session_id")
            if person and (age := age_and_sex(cells)["age"]) is not None:
                key = _labelled(person, "sub-"), _labelled(session, "ses-") if session else None
                ages[key] = age / per_year
    return ages, problems


def _labelled(label: str, prefix: str) -> str:
    return prefix + label.removeprefix(prefix)


def _rows(path: Path) -> Iterator[dict[str, str]]:
    header: list[str] = []
    for row in read_rows(path):
        if header:
            cells = zip(header, row.cells, strict=False)
            yield {name: cell for name, cell in cells if not is_missing(cell)}
        elif {"participant_id", "session_id"} & set(names := list(map(column_name, row.cells))):
            header = names


def _per_year(*tables: Path) -> float:
    """How many of the table's units of age make a year, by the first sidecar that says."""
    for table in tables:
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            columns = json.loads(table.with_suffix(".json").read_bytes())
            units = {name.lower(): value for name, value in columns.items()}["age"]["Units"]
            return _PER_YEAR.get(units.lower().removesuffix("s"), 1.0)
    return 1.0
