"""Importing the science quickly. It is a fifth of the time of one scan."""

import gc
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# scipy touches every name of numpy, and so would import these.
_UNUSED_OF_NUMPY = ("f2py", "testing")
_SCIPY_WITH_SLOW_NOTES = ("1.16.", "1.17.", "1.18.")
_owns_process = False


def own_process() -> None:
    """Say that no other program runs in this process, so that libraries may be left incomplete."""
    global _owns_process
    _owns_process = True
    # MNE would compile kernels of its own, and fails to load where it has no folder to keep them.
    os.environ.setdefault("MNE_USE_NUMBA", "false")


@contextmanager
def importing_for_workers() -> Iterator[None]:
    """Imported once in this block, the science costs a forked worker nothing."""
    # Modules are never garbage, and searching them for some takes a fifth of a second.
    gc.disable()
    try:
        if _owns_process and "nibabel" not in sys.modules:
            _import_libraries_lightly()
        yield
        gc.freeze()
    finally:
        gc.enable()


def _import_libraries_lightly() -> None:
    """Leave out what the libraries load on the side. None of it computes anything for us."""
    for name in _UNUSED_OF_NUMPY:
        _defer("numpy", name)
    # With pydicom nibabel parses a NIfTI extension that we never read.
    with _hidden("pydicom"):
        importlib.import_module("nibabel")
    if importlib.import_module("scipy").__version__.startswith(_SCIPY_WITH_SLOW_NOTES):
        vars(importlib.import_module("scipy._lib._array_api"))["FunctionDoc"] = _UnparsedDoc


def _defer(package: str, name: str) -> None:
    """Have a package's module run only when something in it is used."""
    parent, dotted = importlib.import_module(package), f"{package}.{name}"
    if dotted not in sys.modules and (spec := importlib.util.find_spec(dotted)) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules[dotted] = vars(parent)[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[dotted])


@contextmanager
def _hidden(package: str) -> Iterator[None]:
    modules: dict[str, Any] = sys.modules
    modules.setdefault(package, None)
    try:
        yield
    finally:
        if modules[package] is None:
            del modules[package]


class _UnparsedDoc:
    """scipy parses hundreds of its docstrings at import, to add a note on other array libraries."""

    def __init__(self, function: object) -> None:
        self._text = function.__doc__ or ""

    def __getitem__(self, _section: str) -> list[str]:
        return []

    def __str__(self) -> str:
        return f"\n{self._text}"
