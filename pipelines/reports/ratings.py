"""What reviewers made of the masks. A rating belongs to one mask of one scan."""

import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from calvaria.configs.text import check_format_version, nearest_hint
from calvaria.errors import CalvariaError
from calvaria.pipelines.dataset.tables import column_name, is_missing, read_rows
from calvaria.pipelines.reports.rows import Row
from calvaria.pipelines.store.atomic import write_json

# For each scan, the rating of each of its masks by digest.
Ratings = dict[str, dict[str, str]]

RATINGS = ("accept", "reject", "unsure")
# In a file, this takes back an earlier rating. An empty cell leaves it.
_WITHDRAWN = "none"
_STORE, _FORMAT_VERSION = "applied_ratings.json", 1
_COLUMNS = ("scan", "mask_digest", "rating")
_DIGEST = re.compile(r"sha256:[0-9a-f]{16}")
_FROM_GALLERY = "Save the ratings from group.html, or fill the column in a copy of volumes.tsv."


def read_ratings(path: Path) -> Ratings:
    """A file from the gallery, or any table with its three columns."""
    rows = read_rows(path)
    names = [list(map(column_name, row.cells)) for row in rows]
    first = next((n for n, cells in enumerate(names) if set(_COLUMNS) <= set(cells)), None)
    if first is None:
        raise CalvariaError(f"{path} needs the columns {', '.join(_COLUMNS)}. {_FROM_GALLERY}")
    header = names[first]
    for twice in (name for name in _COLUMNS if header.count(name) > 1):
        raise CalvariaError(f"{path} has two columns '{twice}'. Remove or rename one.")
    ratings: Ratings = {}
    for row, lowered in zip(rows[first + 1 :], names[first + 1 :], strict=True):
        cells = dict(zip(header, row.cells, strict=False))
        scan, digest, rating = (cells.get(name, "") for name in _COLUMNS)
        digest, rating, where = digest.lower(), rating.lower(), f"{path}, line {row.line}"
        if is_missing(rating) and not _DIGEST.fullmatch(digest) and _DIGEST.search(str(lowered)):
            raise CalvariaError(f"{where}: The cells do not fit the columns. Check its delimiters.")
        if lowered == header or is_missing(rating):
            continue
        if rating not in (*RATINGS, _WITHDRAWN):
            raise CalvariaError(
                f"{where}: '{cells['rating']}' is no rating. Write {', '.join(RATINGS)} or none."
            )
        if not scan or not _DIGEST.fullmatch(digest):
            raise CalvariaError(f"{where}: The rating names no scan and mask. {_FROM_GALLERY}")
        if ratings.setdefault(scan, {}).setdefault(digest, rating) != rating:
            raise CalvariaError(f"{where}: {scan} has another rating above. Keep one of them.")
    return ratings


def stored_ratings(output_dir: Path) -> Ratings:
    path = output_dir / _STORE
    if not os.path.lexists(path):
        return {}
    try:
        stored = json.loads(path.read_bytes())
        check_format_version(path, stored["format_version"], _FORMAT_VERSION)
        return {scan: dict(own) for scan, own in stored["ratings"].items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        # Going on would bring rejected scans back.
        raise CalvariaError(
            f"{path} holds the ratings, and cannot be read. Restore it, or delete it and give "
            "the saved ratings again with --ratings."
        ) from error


def store_ratings(output_dir: Path, given: Iterable[Ratings], rows: Sequence[Row]) -> list[str]:
    """Add to the stored ratings, later ones in place of earlier. Returns what to tell the user."""
    ratings, masks = stored_ratings(output_dir), {r["scan"]: r.get("mask_digest") for r in rows}
    unknown, other_mask, replaced = set(), set(), set()
    for one in given:
        for scan, own in one.items():
            if scan not in masks:
                unknown.add(scan)
            elif masks[scan] not in own:
                other_mask.add(scan)
            known = ratings.get(scan, {})
            if any(known.get(digest, rating) != rating for digest, rating in own.items()):
                replaced.add(scan)
            ratings[scan] = {d: r for d, r in (known | own).items() if r != _WITHDRAWN}
    kept = {scan: own for scan, own in sorted(ratings.items()) if own}
    write_json(output_dir / _STORE, {"format_version": _FORMAT_VERSION, "ratings": kept})
    hint = nearest_hint(min(unknown), masks) if unknown else ""
    return [
        f"{what}: {_some(scans)}. {advice}".strip()
        for scans, what, advice in (
            (unknown, "Rated, but not in the table", hint),
            (other_mask, "Rated on a mask that the scan does not have now", "Rate it again."),
            (replaced, "An earlier rating was replaced", ""),
        )
        if scans
    ]


def with_ratings(rows: Iterable[Row], ratings: Ratings) -> list[Row]:
    """Each row with the `rating` of its present mask. `lapsed` is that of an earlier mask."""
    rated = []
    for row in rows:
        own, digest = ratings.get(row["scan"], {}), row.get("mask_digest")
        rating = own.get(digest or "")
        lapsed = [*own.values()][-1] if own and digest and not rating else None
        rated.append(row | {"rating": rating, "lapsed": lapsed})
    return rated


def ratings_summary(rows: Sequence[Row]) -> list[str]:
    counts, lines = Counter(row.get("rating") for row in rows), []
    if any(counts[rating] for rating in RATINGS):
        lines.append(f"Ratings: {', '.join(f'{counts[r]} {r}' for r in RATINGS)}.")
    if counts["reject"]:
        lines.append("Rejected scans keep their figures in volumes.tsv: filter on 'rating'.")
    if lapsed := {row["scan"] for row in rows if row.get("lapsed")}:
        lines.append(f"The mask has changed, so its rating has lapsed: {_some(lapsed)}.")
    return lines


def _some(scans: set[str]) -> str:
    first = ", ".join(sorted(scans)[:3])
    return first + (f" and {len(scans) - 3} more" if len(scans) > 3 else "")
