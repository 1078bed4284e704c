"""The scans among the files of one session, and why other files are passed over."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from calvaria.contrast import Contrast
from calvaria.pipelines.dataset.names import (
    SUFFIXES,
    BidsFile,
    entities_of,
    marked_with,
    parse_name,
)
from calvaria.pipelines.dataset.scans import Channel, Cohort, Scan, Skipped
from calvaria.pipelines.dataset.selection import Selection

_FURTHER = (Contrast.PDW, Contrast.T2W)
# Such a file may have been resampled into a template, which changes its volume.
_DERIVED = ("space", "desc", "res")
_LIKE_T1 = re.compile(r"t1(?!map|rho)|mp-?rage|spgr", re.IGNORECASE)
_NOT_IMAGES = (".json", ".txt", ".tsv", ".html", ".png", ".jpg")


def session_cohort(
    paths: Iterable[Path], folder: Path, selection: Selection, is_ignored: Callable[[Path], bool]
) -> Cohort:
    """What the files of `folder`, such as sub-01/ses-a/anat, amount to."""
    files, misses = [], []
    for path in paths:
        if (file := parse_name(path)) is None:
            if _is_near_miss(path):
                misses.append(f"{path.name} is not named sub-<label>[_<key>-<value>]_T1w.nii[.gz].")
        elif objection := _objection(file, folder, selection, is_ignored):
            misses.append(f"{path.name} {objection}")
        elif file.entities.get("part", "mag") == "mag":
            files.append(file)
    return cohort_of_files(files, folder, selection, misses)


def cohort_of_files(
    files: list[BidsFile], folder: Path, selection: Selection, misses: Sequence[str] = ()
) -> Cohort:
    """The scans that one session's files make. `misses` say why others are not among them."""
    usable = [file for file in files if selection.filters.keeps(file)]
    filtered = [file.path.name for file in files if file not in usable]
    cohort = Cohort()
    for file in _preferred(usable):
        scan, is_default = _scan(file, usable, folder, selection)
        wanted = Contrast.T1W if is_default else None
        is_chosen = bool({scan.anchor.contrast, wanted} & set(selection.contrasts))
        (cohort.scans if is_chosen else cohort.others).append(scan)
    if cohort.scans:
        cohort.notes = [f"Passed over in {folder}: {miss}" for miss in misses]
        return cohort
    reasons = [f"There is no usable {' or '.join(selection.contrasts)} for {folder}.", *misses]
    if filtered:
        reasons.append(f"The filter leaves out {', '.join(filtered)}.")
    if present := " ".join(sorted({scan.anchor.contrast for scan in cohort.others})):
        reasons.append(f"Give --contrasts {present} to measure what is there.")
    participant, *session = folder.parts[:-1]
    cohort.skipped = [Skipped(participant, session[0] if session else None, " ".join(reasons))]
    return cohort


def _is_near_miss(path: Path) -> bool:
    is_image = not path.name.startswith(".") and not path.name.endswith(_NOT_IMAGES)
    return is_image and bool(_LIKE_T1.search(path.name)) and "mask." not in path.name


def _objection(
    file: BidsFile, folder: Path, selection: Selection, is_ignored: Callable[[Path], bool]
) -> str | None:
    for key, label in entities_of("_".join(folder.parts)).items():
        if (named := file.entities.get(key, label)) != label:
            return f"is named {key}-{named} but lies in {key}-{label}. Rename or move it."
    for key in _DERIVED:
        if key in file.entities and not selection.filters.names(file, key):
            return (
                f"is a derivative ({key}-{file.entities[key]}), whose head may have another size. "
                f"Give the raw scan, or name '{key}' in a --bids-filter-file."
            )
    return "is listed in .bidsignore." if is_ignored(folder / file.path.name) else None


def _preferred(files: list[BidsFile]) -> Iterator[BidsFile]:
    """Of a PD under several suffixes, only the first."""
    for file in files:
        twins = (f.suffix for f in files if (f.stem, f.contrast) == (file.stem, file.contrast))
        if file.suffix == min(twins, key=list(SUFFIXES).index):
            yield file


def _scan(
    file: BidsFile, files: list[BidsFile], folder: Path, selection: Selection
) -> tuple[Scan, bool]:
    """The scan that a file anchors, and whether it counts as a T1w."""
    has_t1w = any((other.stem, other.suffix) == (file.stem, "T1w") for other in files)
    is_default = file.suffix == "T1w" or (file.suffix == "UNIT1" and not has_t1w)
    channels = [Channel(file.path, file.contrast)]
    for contrast in _FURTHER if file.contrast.is_t1_weighted else ():
        partners = [other for other in files if other.contrast is contrast]
        if partners and contrast not in selection.ignored:
            channels.append(Channel(_nearest(file, partners).path, contrast))
    name = file.stem if is_default else marked_with(file.stem, file.contrast)
    return Scan(name, tuple(channels), folder), is_default


def _nearest(anchor: BidsFile, partners: list[BidsFile]) -> BidsFile:
    """The file that shares most entities, then by suffix, echo and name."""

    def rank(file: BidsFile) -> tuple[int, int, int]:
        entities = dict(file.entities)
        echo = entities.pop("echo", "0")
        # The first echo is the most like a PD, and the last the most like a T2w.
        order = (int(echo) if echo.isdecimal() else 0) * (
            1 if file.contrast is Contrast.PDW else -1
        )
        n_shared = len(entities.items() & anchor.entities.items())
        return -n_shared, list(SUFFIXES).index(file.suffix), order

    return min(partners, key=rank)
