"""Each visit's age in a BIDS dataset, from its tables of sessions and of participants."""

import os
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from calvaria.errors import CalvariaError
from calvaria.pipelines.dataset.participants import age_and_sex
from calvaria.pipelines.dataset.sidecars import read_json
from calvaria.pipelines.dataset.tables import column_name, is_missing, read_rows

_PER_YEAR = {
    **dict.fromkeys(("year", "yr", "y", "a"), 1.0),
    **dict.fromkeys(("month", "mo"), 12.0),
    **dict.fromkeys(("week", "wk"), 52.18),
    **dict.fromkeys(("day", "d"), 365.25),
}

# By participant and session. The session None is the age in participants.tsv.
Ages = dict[tuple[str, str | None], float]


def read_ages(bids_dir: Path, participants: Iterable[str]) -> tuple[Ages, list[str]]:
    """The ages in years, and what is wrong with the tables. A child's that is misread would
    have its visits pooled."""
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
        try:
            per_year = _per_year(path, bids_dir / path.name.split("_")[-1])
        except CalvariaError as error:
            problems.append(f"{error} Ages are taken as years.")
            per_year = 1.0
        unclear = []
        for cells in rows:
            person, session = cells.get("participant_id", owner), cells.get("session_id")
            if person and (age := age_and_sex(cells)["age"]) is not None:
                key = _labelled(person, "sub-"), _labelled(session, "ses-") if session else None
                ages[key] = age / per_year
            elif person and "age" in cells:
                unclear.append(cells["age"])
        if unclear:
            problems.append(
                f"{path} has ages that are not used, such as '{unclear[0]}'. Give plain numbers."
            )
    return ages, list(dict.fromkeys(problems))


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
    for path in filter(os.path.lexists, (table.with_suffix(".json") for table in tables)):
        age = _by_column(read_json(path)).get("age")
        if isinstance(age, dict) and (units := _by_column(age).get("units")):
            word = unicodedata.normalize("NFKC", str(units)).lower().strip(" .")
            if (per_year := _PER_YEAR.get(word.removesuffix(" old").removesuffix("s"))) is None:
                raise CalvariaError(
                    f"{path} gives the age in '{units}'. Write years, months, weeks or days."
                )
            return per_year
    return 1.0


def _by_column(fields: dict[str, Any]) -> dict[str, Any]:
    return {column_name(name): value for name, value in fields.items()}
