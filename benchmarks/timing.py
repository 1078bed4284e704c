"""Timing whole processes."""

import os
import re
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass

CALVARIA = [sys.executable, "-m", "calvaria.pipelines.cli"]
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)
ONE_THREAD = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
# A process inherits its parent's peak memory, so a small one starts the command.
_LAUNCHER = """
import os, resource, subprocess, sys, time
os.sched_setaffinity(0, map(int, sys.argv[1].split(",")))
started = time.perf_counter()
status = subprocess.call(sys.argv[2:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_maxrss * 1024 / 1e9, used.ru_utime + used.ru_stime)
sys.exit(status)
"""


@dataclass(frozen=True)
class Cost:
    """`peak_gb` is that of the largest process."""

    seconds: float
    peak_gb: float
    cpu_seconds: float = 0.0


def measure(command: Sequence[object], *, n_cores: int = 1, first_core: int = 0) -> Cost:
    """Run a command that must succeed, confined to `n_cores`."""
    cores = sorted(os.sched_getaffinity(0))[first_core : first_core + n_cores]
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, ",".join(map(str, cores))]
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(n_cores))
    said = subprocess.check_output([*launcher, *map(str, command)], env=environment)
    return Cost(*map(float, said.split()))


def stage_seconds(log: str) -> dict[str, tuple[float, float]]:
    """From a scan's log, each stage's time at work and on files."""
    found = re.findall(r"(\w+) took ([\d.]+) s, and ([\d.]+) s", log)
    return {name: (float(work), float(files)) for name, work, files in found}


def confine_to_one_core() -> None:
    """For this process and those that it starts."""
    os.environ.update(ONE_THREAD)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
