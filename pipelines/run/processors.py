"""The kind of processor that kernels are compiled for.

By default it is the node's own. An image that is built once for any node sets `PORTABLE`, and holds
kernels for two levels of x86-64, of which each node takes the higher that it can run.
"""

import os
import platform
from contextlib import suppress
from pathlib import Path

PORTABLE = "CALVARIA_PORTABLE_KERNELS"
LEVELS = ("x86-64", "x86-64-v3")
_CPU_INFO = Path("/proc/cpuinfo")
# x86-64-v3 as Linux names its parts. "abm" stands for LZCNT.
_LEVEL_3 = {"abm", "avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "movbe", "xsave"}


def choose_kernel_target() -> None:
    """Call this before numba is imported."""
    is_wanted = os.environ.get(PORTABLE) and platform.machine() == "x86_64"
    if is_wanted and "NUMBA_CPU_NAME" not in os.environ:
        level = LEVELS[_cpu_flags() >= _LEVEL_3]
        os.environ.update(NUMBA_CPU_NAME=level, NUMBA_CPU_FEATURES="")


def _cpu_flags() -> set[str]:
    with suppress(OSError), _CPU_INFO.open() as lines:
        return next((set(line.split()) for line in lines if line.startswith("flags")), set())
    return set()
