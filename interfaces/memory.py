"""Handing large values from stage to stage without files, when no intermediate is to be kept."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from pathlib import Path
from typing import Any


class Memory:
    """Values under the paths that their files would have. Each is freed by its last reader.

    `n_readers` counts the readers of each output that may be held, by stage and output.
    """

    def __init__(self, n_readers: Mapping[tuple[str, str], int]) -> None:
        self.n_readers = n_readers
        self._held: dict[Path, tuple[Any, int]] = {}
        self._lock = threading.Lock()

    def __contains__(self, path: Path) -> bool:
        return path in self._held

    def put(self, path: Path, value: Any, n_readers: int) -> None:
        self._held[path] = value, n_readers

    def take(self, path: Path) -> Any:
        """A value of the reader's own, as one from a file would be."""
        with self._lock:
            value, n_left = self._held[path]
            if n_left == 1:
                return self._held.pop(path)[0]
            self._held[path] = value, n_left - 1
            return deepcopy(value)


_memory: ContextVar[Memory | None] = ContextVar("memory", default=None)
current_memory = _memory.get


@contextmanager
def holding_in(memory: Memory | None) -> Iterator[None]:
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)
