"""SHA-256 digests of files and values, and the libraries' versions."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

_PAIRS = {".img": ".hdr", ".hdr": ".img", ".BRIK": ".HEAD", ".HEAD": ".BRIK"}
_NUMERICAL = {
    **{name: name for name in ("mne", "nibabel", "numba", "numpy", "scipy", "SimpleITK")},
    "skimage": "scikit-image",
}
_MOST_KNOWN = 1000
_known_digests: dict[tuple[int, ...], str] = {}


def file_digest(path: Path) -> str:
    """The digest of a file, or of the names and contents of the files in a folder."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        return value_digest(
            {file.relative_to(path).as_posix(): file_digest(file) for file in files}
        )
    digests = [_content_digest(part) for part in (path, *companions(path))]
    return digests[0] if len(digests) == 1 else value_digest(digests)


def companions(path: Path) -> list[Path]:
    """The other half of an image that is kept in two files."""
    stem = Path(str(path).removesuffix(".gz"))
    other = _PAIRS.get(stem.suffix)
    paths = [stem.with_suffix(other + packed) for packed in ("", ".gz")] if other else []
    return [path for path in paths if path.is_file()]


def value_digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def library_versions(packages: Iterable[str]) -> dict[str, str]:
    """The installed version of each of these packages that can change a number."""
    names = sorted(_NUMERICAL[package] for package in packages if package in _NUMERICAL)
    return {name: _version(name) for name in names}


@cache
def _version(distribution: str) -> str:
    return metadata.version(distribution)


def _content_digest(path: Path) -> str:
    # Known by inode, not by name: a finished stage's folder is renamed after it is hashed.
    status = path.stat()
    key = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    if key not in _known_digests:
        if len(_known_digests) > _MOST_KNOWN:
            _known_digests.clear()
        with path.open("rb") as file:
            _known_digests[key] = hashlib.file_digest(file, "sha256").hexdigest()
    return _known_digests[key]
