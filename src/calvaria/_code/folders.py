"""Where things that are derived from a module's source are kept."""

import fcntl
import hashlib
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

# numba's own variable, which users of clusters and containers know.
CACHE_VARIABLE = "NUMBA_CACHE_DIR"
_SEAL_BYTES = 32
# Longer than any kernel takes to compile. A job that SLURM has suspended must not hold up the rest.
_PATIENCE_S, _POLL_S = 60.0, 0.05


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


@contextmanager
def turn_to_make(source: Path, name: str) -> Iterator[None]:
    """Wait while another process makes `name`, and keep others waiting during this block.

    Where there are no locks, each goes ahead: that only costs time.
    """
    for folder in _folders(source):
        path = folder / f".{name}.lock"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            file = path.open("a")
        except OSError:
            continue
        with file:
            _wait_for_lock(file)
            yield
            with suppress(OSError):
                path.unlink()
        return
    yield


def _wait_for_lock(file: TextIO) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        try:
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(_POLL_S)
        except OSError:
            return None
    return None


def _folders(source: Path) -> Iterator[Path]:
    if chosen := os.environ.get(CACHE_VARIABLE):
        yield Path(chosen, "calvaria")
    yield source.parent / "__pycache__"
    with suppress(RuntimeError):  # No home.
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "calvaria")
