"""Finding the T1w scans of a BIDS dataset, and the PD that goes with each."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from calvaria.configs.text import nearest_hint
from calvaria.errors import CalvariaError
from calvaria.pipelines.filters import Filters
from calvaria.pipelines.jobs import Scan

_NAME = re.compile(r"(?P<stem>sub-[^_]+(?:_[a-zA-Z]+-[^_]+)*)_(?P<suffix>\w+)\.nii(?:\.gz)?")
# In order of preference.
_T1_SUFFIXES = ("T1w", "UNIT1")
_PD_SUFFIXES = ("PDw", "PD", "PDT2")


@dataclass(frozen=True)
class _File:
    path: Path
    stem: str
    suffix: str

    @property
    def entities(self) -> dict[str, str]:
        return entities_of(self.stem)


def entities_of(name: str) -> dict[str, str]:
    return dict(pair.split("-", 1) for pair in name.split("_") if "-" in pair)


def find_scans(
    bids_dir: Path,
    *,
    participants: Sequence[str] = (),
    sessions: Sequence[str] = (),
    filters: Filters | None = None,
    ignore_pd: bool = False,
) -> list[Scan]:
    """The scans in order of name. Only the chosen participants' folders are read."""
    if not bids_dir.is_dir():
        raise CalvariaError(f"{bids_dir} is not a folder. Give the top folder of a BIDS dataset.")
    filters = filters or Filters({}, {})
    wanted_sessions = _labels(sessions, "ses-")
    scans: list[Scan] = []
    found_sessions = set()
    for subject in _subjects(bids_dir, _labels(participants, "sub-")):
        for session in ("", *_folders(bids_dir / subject, "ses-")):
            found_sessions.add(session)
            if not wanted_sessions or session in wanted_sessions:
                scans += _scans_in(bids_dir, Path(subject, session, "anat"), filters, ignore_pd)
    for session in set(wanted_sessions) - found_sessions:
        hint = nearest_hint(session, found_sessions - {""})
        raise CalvariaError(f"{bids_dir} has no session '{session}'. {hint}")
    if not scans:
        raise CalvariaError(
            f"{bids_dir} has no scan to process. Calvaria looks for "
            "sub-*/[ses-*/]anat/sub-*_T1w.nii[.gz]; check the folder, the labels and the filters."
        )
    return _with_duplicates_marked(scans)


def _labels(labels: Iterable[str], prefix: str) -> list[str]:
    words = (word for label in labels for word in re.split(r"[\s,;]+", label) if word)
    return sorted({prefix + word.removeprefix(prefix) for word in words})


def _folders(parent: Path, prefix: str) -> list[str]:
    return sorted(e.name for e in _entries(parent) if e.name.startswith(prefix) and e.is_dir())


def _entries(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return list(entries)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise CalvariaError(
            f"{folder} cannot be listed ({error.strerror}). Check its permissions."
        ) from error


def _subjects(bids_dir: Path, wanted: list[str]) -> list[str]:
    for subject in wanted:
        if "/" in subject or not (bids_dir / subject).is_dir():
            hint = nearest_hint(subject, _folders(bids_dir, "sub-"))
            raise CalvariaError(f"{bids_dir} has no participant '{subject}'. {hint}")
    return wanted or _folders(bids_dir, "sub-")


def _scans_in(bids_dir: Path, folder: Path, filters: Filters, ignore_pd: bool) -> Iterator[Scan]:
    files = [
        _File(Path(entry.path), match["stem"], match["suffix"])
        for entry in sorted(_entries(bids_dir / folder), key=lambda entry: entry.name)
        if (match := _NAME.fullmatch(entry.name))
    ]
    files = [file for file in files if file.entities.get("part", "mag") == "mag"]
    t1s = [f for f in files if f.suffix in _T1_SUFFIXES and filters.keeps_t1(f.entities, f.suffix)]
    pds = [f for f in files if f.suffix in _PD_SUFFIXES and filters.keeps_pd(f.entities, f.suffix)]
    with_t1w = {file.stem for file in t1s if file.suffix == "T1w"}
    for t1 in t1s:
        if t1.suffix == "T1w" or t1.stem not in with_t1w:
            yield Scan(t1.stem, t1.path, None if ignore_pd else _partner(t1, pds), folder)


def _partner(t1: _File, pds: list[_File]) -> Path | None:
    """The PD that shares most entities, then by suffix, first echo, and name."""

    def rank(pd: _File) -> tuple[int, int, int]:
        shared = (pd.entities.items() & t1.entities.items()) - {("echo", pd.entities.get("echo"))}
        echo = pd.entities.get("echo", "0")
        return -len(shared), _PD_SUFFIXES.index(pd.suffix), int(echo) if echo.isdecimal() else 0

    return min(pds, key=rank).path if pds else None


def _with_duplicates_marked(scans: list[Scan]) -> list[Scan]:
    by_name = defaultdict(list)
    for scan in scans:
        by_name[scan.name].append(scan)
    unique = []
    for name, (scan, *others) in sorted(by_name.items()):
        if others:
            problem = f"{scan.t1w} and {others[0].t1w} have the same name. Remove or rename one."
            scan = Scan(name, scan.t1w, None, scan.folder, problem)
        unique.append(scan)
    return unique
