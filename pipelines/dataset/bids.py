"""Walking a BIDS dataset, so that every participant and session is accounted for."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from pathspec import GitIgnoreSpec

from calvaria.configs.text import nearest_hint, read_text
from calvaria.errors import CalvariaError
from calvaria.pipelines.dataset.participants import read_participants
from calvaria.pipelines.dataset.scans import Cohort, Skipped
from calvaria.pipelines.dataset.selection import Selection
from calvaria.pipelines.dataset.sessions import session_cohort


def read_bids(bids_dir: Path, selection: Selection) -> Cohort:
    """The scans in order of name. Only the chosen participants' folders are read."""
    if not bids_dir.is_dir():
        raise CalvariaError(
            f"{bids_dir} is not a folder or a file. Give the top folder of a BIDS dataset, a list "
            "of scans, or a FreeSurfer subjects directory."
        )
    is_ignored = _bidsignore(bids_dir)
    subjects = _subjects(bids_dir, selection.participants)
    cohort, all_sessions = Cohort(), set()
    for subject in subjects:
        sessions = _folders(bids_dir / subject, "ses-")
        all_sessions.update(sessions)
        for part in _parts(bids_dir, subject, sessions, selection, is_ignored):
            cohort.extend(part)
    for session in set(selection.sessions) - all_sessions:
        hint = nearest_hint(session, all_sessions)
        raise CalvariaError(f"{bids_dir} has no session '{session}'. {hint}")
    if not subjects:
        raise no_scans_error(bids_dir)
    if not selection.participants:
        cohort.skipped += _without_folder(bids_dir, subjects)
    return cohort.in_order()


def no_scans_error(bids_dir: Path) -> CalvariaError:
    return CalvariaError(
        f"{bids_dir} has no scan to process. In a BIDS dataset, Calvaria looks for "
        "sub-*/[ses-*/]anat/sub-*_T1w.nii[.gz]. Check the path, the labels and the filters."
    )


def _parts(
    bids_dir: Path,
    subject: str,
    sessions: list[str],
    selection: Selection,
    is_ignored: Callable[[Path], bool],
) -> Iterator[Cohort]:
    """One cohort for each of a participant's chosen sessions."""
    chosen = [session for session in sessions if session in (selection.sessions or sessions)]
    if selection.sessions and not chosen:
        reason = f"{subject} has no session {' or '.join(selection.sessions)}."
        yield Cohort(skipped=[Skipped(subject, None, reason)])
    for session in chosen if selection.sessions else ("", *chosen):
        folder = Path(subject, session, "anat")
        paths = sorted(Path(entry.path) for entry in _entries(bids_dir / folder))
        if paths or session or not sessions:
            yield session_cohort(paths, folder, selection, is_ignored)


def _without_folder(bids_dir: Path, subjects: list[str]) -> list[Skipped]:
    listed = set()
    with suppress(CalvariaError):  # The group level says what is wrong with the file.
        listed = set(read_participants(bids_dir))
    return [
        Skipped(subject, None, f"participants.tsv lists {subject}, who has no folder.")
        for subject in sorted(listed - set(subjects))
    ]


def _bidsignore(bids_dir: Path) -> Callable[[Path], bool]:
    path = bids_dir / ".bidsignore"
    lines = read_text(path).split("\n") if path.is_file() else []
    try:
        return GitIgnoreSpec.from_lines(lines).match_file
    except ValueError as error:
        raise CalvariaError(f"{path} has a bad pattern ({error}). Correct that line.") from error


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


def _subjects(bids_dir: Path, wanted: tuple[str, ...]) -> list[str]:
    for subject in wanted:
        if "/" in subject or not (bids_dir / subject).is_dir():
            hint = nearest_hint(subject, _folders(bids_dir, "sub-"))
            raise CalvariaError(f"{bids_dir} has no participant '{subject}'. {hint}")
    return list(wanted) or _folders(bids_dir, "sub-")
