"""Machine code on disk, one file for each kernel, signature and kind of processor.

numba's own cache looks at the kernel's file alone, and so runs old code after a helper in
another file has changed. Its shared index also loses entries when nodes write at once.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from calvaria._code.dependencies import dependencies
from calvaria._code.folders import store, stored

_SEAL_BYTES = 32


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._source = Path(function.__code__.co_filename)
        # Now, so that an upgrade during a long run cannot file old code under a new key.
        self._dependencies = dependencies(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for content in stored(self._source, self._name(signature, context.codegen())):
            seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
            if hashlib.sha256(payload).digest() == seal:
                with suppress(ImportError):  # It calls a helper that has since moved.
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:
            payload = dumps(compiled._reduce())
            name = self._name(signature, compiled.codegen)
            store(self._source, name, hashlib.sha256(payload).digest() + payload)

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        key = (
            function.__module__,
            function.__qualname__,
            self._dependencies.code,
            self._dependencies.assets,
            [dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            str(signature),
            codegen.magic_tuple(),
            (sys.implementation.cache_tag, numba.__version__, np.__version__),
        )
        return f"{function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"
