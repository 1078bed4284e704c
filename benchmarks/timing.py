"""Timing whole processes."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass

CALVARIA = [sys.executable, "-m", "calvaria.pipelines.cli"]
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)
ONE_THREAD = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")


@dataclass(frozen=True)
class Cost:
    """`peak_gb` is that of the largest process."""

    seconds: float
    peak_gb: float
    cpu_seconds: float = 0.0


def measure(command: Sequence[object], *, n_cores: int = 1, first_core: int = 0) -> Cost:
    """Run a command that must succeed, confined to `n_cores`."""
    cores = sorted(os.sched_getaffinity(0))[first_core : first_core + n_cores]
    started = time.perf_counter()
    process = subprocess.Popen(
        ["taskset", "--cpu-list", ",".join(map(str, cores)), *map(str, command)],
        env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(n_cores)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    seconds = time.perf_counter() - started
    return Cost(seconds, usage.ru_maxrss * 1024 / 1e9, usage.ru_utime + usage.ru_stime)


def stage_seconds(log: str) -> dict[str, tuple[float, float]]:
    """From a scan's log, each stage's time at work and on files."""
    found = re.findall(r"(\w+) took ([\d.]+) s, and ([\d.]+) s", log)
    return {name: (float(work), float(files)) for name, work, files in found}


def confine_to_one_core() -> None:
    """For this process and those that it starts."""
    os.environ.update(ONE_THREAD)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
