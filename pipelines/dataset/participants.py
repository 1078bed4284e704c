"""Age, sex and site from participants.tsv. What is unclear is left out."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calvaria.errors import CalvariaError
from calvaria.pipelines.dataset.tables import column_name, is_missing, read_rows

_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F"}
# BIDS writes ages from 89 on as "89+".
_AGE = re.compile(r"(\d+(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?)\+?")


def read_participants(bids_dir: Path) -> dict[str, dict[str, Any]]:
    """For each participant, `age`, `sex` and `site` where the file gives them."""
    path = bids_dir / "participants.tsv"
    if not path.exists():
        return {}
    rows = [row.cells for row in read_rows(path)]
    headers = (n for n, row in enumerate(rows) if "participant_id" in map(column_name, row))
    if (first := next(headers, None)) is None:
        raise CalvariaError(f"{path} has no column participant_id. Name it in the first row.")
    people, header = {}, list(map(column_name, rows[first]))
    for row in rows[first + 1 :]:
        cells = zip(header, row, strict=False)
        known = {column: cell for column, cell in cells if not is_missing(cell)}
        if "participant_id" in known:
            site = {"site": known["site"]} if "site" in known else {}
            people["sub-" + known["participant_id"].removeprefix("sub-")] = (
                age_and_sex(known) | site
            )
    return people


def age_and_sex(cells: Mapping[str, str]) -> dict[str, Any]:
    """`age` in years and `sex`, from cells by their columns' names."""
    cells = {name.lower(): cell for name, cell in cells.items()}
    age, sex = _AGE.fullmatch(unicodedata.normalize("NFKC", cells.get("age", ""))), cells.get("sex")
    return {
        "age": float(age[1].replace(",", ".")) if age else None,
        "sex": sex and _SEXES.get(sex.lower(), sex),
    }
