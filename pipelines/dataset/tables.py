"""TSV and CSV files as people and spreadsheets save them."""

import csv
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from calvaria.configs.text import read_text

_MISSING = ("", "n/a", "na", "nan", "#n/a")
_DELIMITERS = "\t;,"
_KEY_COLUMN = re.compile(r"participant.?id", re.IGNORECASE)
_MOST_TITLES = 50
# Excel's way of declaring the delimiter.
_DECLARED = re.compile(r"sep=(.)\s*", re.IGNORECASE)


class TableRow(NamedTuple):
    line: int
    cells: list[str]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def column_name(cell: str) -> str:
    """A header's cell as BIDS would write it: "Participant ID" is participant_id."""
    return "_".join(cell.lower().replace("-", " ").split())


def read_rows(path: Path) -> list[TableRow]:
    """The rows that are not empty, with their cells stripped. A stray quote costs no row."""
    lines = read_text(path).split("\n")
    if declared := _DECLARED.fullmatch(lines[0]):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _delimiter(lines)
    rows, start = [], 0
    while start < len(lines):
        cells, n_lines = _next_row(lines, start, delimiter)
        if any(cells := [cell.strip() for cell in cells]):
            rows.append(TableRow(start + 1, cells))
        start += n_lines
    return rows


def _delimiter(lines: list[str]) -> str:
    """That of the header: the first line with a column such as participant_id, or with any."""
    candidates = [line.strip() for line in lines[:_MOST_TITLES]]
    candidates.sort(key=lambda line: not _KEY_COLUMN.search(line))
    header = next((line for line in candidates if set(line) & set(_DELIMITERS)), "")
    return next((delimiter for delimiter in _DELIMITERS if delimiter in header), "\t")


def _next_row(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of the row that begins at a line, and how many lines it takes."""
    rest = (lines[n] + "\n" for n in range(start, len(lines)))
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
    with suppress(csv.Error):
        cells = next(reader)
        # Two stray quotes pair up, and would swallow the rows between them.
        if not any("\n" in cell and delimiter in cell for cell in cells):
            return cells, reader.line_num
    return [cell.strip().strip('"') for cell in lines[start].split(delimiter)], 1
