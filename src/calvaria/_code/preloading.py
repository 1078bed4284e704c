"""What one worker had to load, so that its parent can hold it for all that are forked later."""

import importlib
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_RESULTS = 128
_listeners: list[list[bytes]] = []


def scan_independent(function: Function) -> Function:
    """Cache a module's function whose result no scan decides, once for a whole cohort.

    Its arguments are positional, and small: they are pickled. Nobody may change the result.
    """

    @lru_cache(_MOST_RESULTS)
    @wraps(function)
    def cached(*arguments: Any) -> Any:
        result = function(*arguments)
        note(cached, *arguments)
        return result

    return cast(Function, cached)


def note(load: Callable[..., object], *arguments: Any) -> None:
    """Say that this call has loaded something that the next scan will need too."""
    for calls in _listeners:
        calls.append(pickle.dumps((load, arguments)))


@contextmanager
def noting_loads() -> Iterator[list[bytes]]:
    """The calls that were noted in this block and, at its end, its imports."""
    calls: list[bytes] = []
    known = set(sys.modules)
    _listeners.append(calls)
    try:
        yield calls
        for name in [name for name in list(sys.modules) if name not in known]:
            note(importlib.import_module, name)
    finally:
        _listeners.pop()


def preload(calls: Iterable[bytes]) -> None:
    for call in calls:
        # What cannot be loaded here is left to the worker, which reports it as its scan's failure.
        with suppress(Exception):
            load, arguments = pickle.loads(call)
            load(*arguments)
