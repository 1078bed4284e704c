"""Compilation and threading of the hot loops.

A kernel fills the rows `start:stop` of its output and never sums across rows, so its
result is the same at any thread count.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_n_threads = ContextVar("n_threads", default=1)
# No "reassoc": sums keep their written order.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"nnan", "nsz", "contract"}}


def kernel(function: Function) -> Function:
    """Compile with numba, keeping the machine code on disk where that is possible."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # No writable cache folder.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a small helper into the kernels that call it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Let the kernels use `count` threads inside this block."""
    token = _n_threads.set(count)
    try:
        yield
    finally:
        _n_threads.reset(token)


def thread_count() -> int:
    return _n_threads.get()


def over_rows(row_kernel: Callable[..., None], n_rows: int, *arguments: Any) -> None:
    """Call `row_kernel(start, stop, *arguments)` on ranges that cover `n_rows`."""
    count = min(thread_count(), n_rows)
    if count <= 1:
        row_kernel(0, n_rows, *arguments)
        return
    edges = [n_rows * part // count for part in range(count + 1)]
    with ThreadPoolExecutor(count - 1) as pool:
        others = [
            pool.submit(row_kernel, edges[part], edges[part + 1], *arguments)
            for part in range(1, count)
        ]
        row_kernel(0, edges[1], *arguments)
        for other in others:
            other.result()
