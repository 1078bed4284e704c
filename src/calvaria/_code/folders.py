"""Where things that are derived from a module's source are kept."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# numba's own variable, which users of clusters and containers know.
CACHE_VARIABLE = "NUMBA_CACHE_DIR"
_SEAL_BYTES = 32


def stored(source: Path, name: str) -> Iterator[bytes]:
    """The contents of `name` in each folder that has it undamaged."""
    for folder in _folders(source):
        try:
            sealed = (folder / name).read_bytes()
        except OSError:
            continue
        content = sealed[_SEAL_BYTES:]
        if hashlib.sha256(content).digest() == sealed[:_SEAL_BYTES]:
            yield content


def store(source: Path, name: str, content: bytes) -> None:
    """Write `name` whole into the first folder that allows it, if any does."""
    for folder in _folders(source):
        draft = folder / f".{uuid.uuid4().hex}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(content).digest() + content)
            draft.replace(folder / name)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            return


def _folders(source: Path) -> Iterator[Path]:
    if chosen := os.environ.get(CACHE_VARIABLE):
        yield Path(chosen, "calvaria")
    yield source.parent / "__pycache__"
    with suppress(RuntimeError):  # No home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "calvaria")
