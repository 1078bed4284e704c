"""SHA-256 digests of files, values and Calvaria's own code."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

import calvaria

_PAIRS = {".img": ".hdr", ".hdr": ".img", ".BRIK": ".HEAD", ".HEAD": ".BRIK"}
_OWN_IMPORT = re.compile(r"^\s*from (calvaria\.[\w.]+) import", re.MULTILINE)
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


@cache
def code_digest(*modules: str) -> str:
    """The digest of these modules and all of Calvaria that they import, without importing."""
    sources: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in sources:
            sources[module], imported = _read_module(module)
            waiting += imported
    return value_digest(sources)


@cache
def _read_module(module: str) -> tuple[str, list[str]]:
    """The digest of a module's source, and the modules of Calvaria that it imports."""
    source = _source_file(module).read_text(encoding="utf-8")
    return value_digest(source), _OWN_IMPORT.findall(source)


def _source_file(module: str) -> Path:
    parts = module.split(".")[1:]
    # A source checkout keeps the outer layers beside src/, not inside the package.
    for root in (Path(calvaria.__file__).parent, Path(__file__).parent.parent):
        for path in (
            root.joinpath(*parts).with_suffix(".py"),
            root.joinpath(*parts, "__init__.py"),
        ):
            if path.is_file():
                return path
    raise ModuleNotFoundError(module)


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
