"""Telling whether a file is still the one that a record names."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calvaria.interfaces.digests import companions, file_digest

Stamp = dict[str, Any]

# git-annex names a link's target after its content: the backend, the size and the digest.
_ANNEX_KEY = re.compile(r"(?P<backend>[A-Z0-9_]+)-s(?P<size>\d+)(?:-\w+)*--(?P<digest>\w+)")


def stamp(path: Path) -> Stamp:
    """A file's digest, with what lets a later run trust it without reading the file again."""
    quick = _quick_stamp(path)
    return {"name": path.name, "sha256": file_digest(path), **quick}


def matches(path: Path, known: Mapping[str, Any]) -> bool:
    try:
        status = path.stat()
        is_untouched = (status.st_size, status.st_mtime_ns) == (
            known.get("size"),
            known.get("mtime_ns"),
        )
        if is_untouched and ("link" not in known or _quick_stamp(path).items() <= known.items()):
            return True
        return file_digest(path) == known["sha256"]
    except OSError:
        return path.is_symlink() and not path.exists() and _is_dropped(path.readlink().name, known)


def _is_dropped(target: str, known: Mapping[str, Any]) -> bool:
    """DataLad may drop an input once it is processed, and a result once it is saved."""
    if "link" in known:
        return target == known["link"]
    key = _ANNEX_KEY.match(target)
    if key is None or int(key["size"]) != known.get("size"):
        return False
    return not key["backend"].startswith("SHA256") or key["digest"] == known["sha256"]


def _quick_stamp(path: Path) -> Stamp:
    if path.is_dir() or companions(path):
        return {}
    status = path.stat()
    link = {"link": path.readlink().name} if path.is_symlink() else {}
    return {"size": status.st_size, "mtime_ns": status.st_mtime_ns, **link}
