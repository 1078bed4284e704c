"""BIDS filter files, in the form that fMRIPrep reads."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calvaria.configs.text import nearest_hint, read_text
from calvaria.errors import CalvariaError

_SHORT_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    **{name: name for name in ("task", "run", "echo", "part", "chunk", "suffix", "datatype")},
}
_KNOWN = _SHORT_NAMES | {short: short for short in _SHORT_NAMES.values()}
# A file written for fMRIPrep or QSIPrep may be used as it is.
_OTHER_QUERIES = ("bold", "dwi", "fmap", "flair", "roi", "sbref", "t2w", "pet", "asl")
_INDEXED = ("run", "echo", "chunk")

Query = dict[str, list[Any]]


@dataclass(frozen=True)
class Filters:
    """For each entity, its allowed values: None for absent, and "*" for any that is present."""

    t1w: Query
    pdw: Query

    def keeps_t1(self, entities: Mapping[str, str], suffix: str) -> bool:
        return _keeps(self.t1w, entities, suffix)

    def keeps_pd(self, entities: Mapping[str, str], suffix: str) -> bool:
        return _keeps(self.pdw, entities, suffix)


def read_filters(path: Path) -> Filters:
    try:
        contents = json.loads(read_text(path))
    except ValueError as error:
        raise CalvariaError(f"{path} is not valid JSON: {error}. Correct that line.") from error
    if not isinstance(contents, dict) or not all(isinstance(q, dict) for q in contents.values()):
        raise CalvariaError(f'{path} is not a filter. Write it like {{"t1w": {{"run": 1}}}}.')
    queries: dict[str, Query] = {"t1w": {}, "pdw": {}}
    for name, query in contents.items():
        kind = name.strip().lower()
        if kind in queries:
            queries[kind] = {_entity(key, path): _listed(value) for key, value in query.items()}
        elif kind not in _OTHER_QUERIES:
            raise CalvariaError(
                f"{path} filters an unknown '{name}'. {nearest_hint(name, queries)}"
            )
    return Filters(**queries)


def _entity(key: str, path: Path) -> str:
    if key.strip() not in _KNOWN:
        raise CalvariaError(f"{path} names an unknown entity '{key}'. {nearest_hint(key, _KNOWN)}")
    return _KNOWN[key.strip()]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _keeps(query: Query, entities: Mapping[str, str], suffix: str) -> bool:
    found = {**entities, "suffix": suffix, "datatype": "anat"}
    return all(
        any(_allows(key, value, found.get(key)) for value in allowed)
        for key, allowed in query.items()
    )


def _allows(key: str, wanted: Any, found: str | None) -> bool:
    if wanted is None or found is None:
        return wanted is found
    wanted = str(wanted).strip().removeprefix(f"{key}-")
    if key in _INDEXED:
        wanted, found = wanted.lstrip("0"), found.lstrip("0")
    return wanted in ("*", found)
