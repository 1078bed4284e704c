"""The processors and memory that this job may use, which is often less than the host has."""

import ctypes
import gc
import math
import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from calvaria._code.folders import CACHE_VARIABLE

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
# Calvaria's kernels take the threads. The small matrices of these libraries need none.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)
# M_TRIM_THRESHOLD, M_MMAP_MAX and M_ARENA_MAX of malloc.h.
_MALLOC_OPTIONS = {-1: 2**30, -4: 0, -8: 1}
_HUGE_PAGE_ROOM_BYTES = 2**29


class Allowance(NamedTuple):
    """What a cohort's workers may take together, and how long each may take."""

    n_processes: int
    mem_bytes: int
    time_limit_s: float


def quiet_library_threads() -> None:
    """Call this before numpy is imported."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # A caller's own numba would refuse to compile once its variable had changed.
    if "numba" not in sys.modules:
        os.environ["NUMBA_NUM_THREADS"] = "1"


def tune_worker_process() -> None:
    """Settings for a process that does one scan and ends. Call this before starting a thread."""
    # A thread that returns from a kernel would wait 5 ms for one that is running Python.
    sys.setswitchinterval(0.001)
    # Compiling makes many small objects. Arrays are freed by their counts, not by the collector.
    gc.set_threshold(50_000)
    # glibc would hand each freed volume back, and the next one's pages would be cleared again.
    libc = ctypes.CDLL(None)
    if hasattr(libc, "gnu_get_libc_version"):
        for option, value in _MALLOC_OPTIONS.items():
            libc.mallopt(option, value)
        _ask_for_huge_pages(libc)


def _ask_for_huge_pages(libc: ctypes.CDLL) -> None:
    """Extend the heap, untouched, by room in which one fault brings 2 MB and not 4 kB."""
    libc.malloc.restype = ctypes.c_void_p
    if address := libc.malloc(ctypes.c_size_t(_HUGE_PAGE_ROOM_BYTES)):
        page = ctypes.c_void_p(address - address % mmap.PAGESIZE)
        libc.madvise(page, ctypes.c_size_t(_HUGE_PAGE_ROOM_BYTES), mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(address))


def keep_compiled_code_in(folder: Path) -> None:
    """Where the installation is read-only, have the compiled kernels shared through `folder`."""
    if not os.access(Path(__file__).parent, os.W_OK):
        os.environ.setdefault(CACHE_VARIABLE, str(folder / ".calvaria-compiled"))


def granted_cpus() -> int:
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    limits = [len(affinity) or os.cpu_count() or 1]
    limits += _variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE")
    for folder in _cgroup_folders("cpu"):
        quota = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0] > 0:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def granted_bytes() -> int:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [mb * 2**20 for mb in _variable("SLURM_MEM_PER_NODE")]
    limits += [mb * 2**20 * granted_cpus() for mb in _variable("SLURM_MEM_PER_CPU")]
    for folder in _cgroup_folders("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(limits)


def share_out(
    n_scans: int, nprocs: int | None, omp_nthreads: int | None, n_in_memory: int
) -> tuple[int, int]:
    """How many scans to run at once at most, and with how many threads each.

    `nprocs` is the number of processors to use in all, as in other BIDS apps. `n_in_memory`
    scans of the usual size fit into the memory.
    """
    n_cpus = nprocs or granted_cpus()
    n_threads = min(omp_nthreads or 1, n_cpus)
    n_processes = max(1, min(n_scans, n_cpus // n_threads, n_in_memory))
    return n_processes, n_threads if omp_nthreads else min(n_cpus // n_processes, 4)


def _variable(name: str) -> list[int]:
    value = os.environ.get(name, "")
    return [int(value)] if value.isdecimal() and int(value) else []


def _numbers(path: Path) -> list[int]:
    """The numbers in a control file; none if it is missing or says "max"."""
    with suppress(OSError, ValueError):
        return [int(word) for word in path.read_text().split()]
    return []


def _cgroup_folders(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, in version 1 or 2."""
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(place.lstrip("/"))
                yield from (_CGROUP_ROOT / controllers / part for part in (own, *own.parents))
