"""The three things asked of SLURM. None needs its accounting."""

import os
import re
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

from calvaria.errors import CalvariaError

_DEFAULT_MAX_ARRAY_SIZE = 1001


class QueuedTask(NamedTuple):
    job_id: str
    task_index: str
    name: str


def submit(arguments: Sequence[str]) -> str:
    """Run sbatch, and return the job's number."""
    return _call("sbatch", "--parsable", *arguments).splitlines()[-1].split(";")[0].strip()


def queued_tasks() -> list[QueuedTask]:
    """This user's jobs that wait or run, with one entry for each task of an array."""
    listing = _call("squeue", "--noheader", "--array", f"--user={os.getuid()}", "--format=%F %K %j")
    rows = (line.split(maxsplit=2) for line in listing.splitlines())
    return [QueuedTask(*row) for row in rows if len(row) == 3]


def max_array_size() -> int:
    """The most tasks that one array may have."""
    try:
        settings = _call("scontrol", "show", "config")
    except CalvariaError:
        return _DEFAULT_MAX_ARRAY_SIZE
    limits = re.findall(r"(?:MaxArraySize\s*= |max_array_tasks=)(\d+)", settings)
    size = min(map(int, limits), default=_DEFAULT_MAX_ARRAY_SIZE)
    if size == 0:
        raise CalvariaError("This cluster allows no job arrays. Submit 'participant' with sbatch.")
    return size


def _call(*command: str) -> str:
    # These variables would hide jobs from the listing.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    try:
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
    except OSError as error:
        raise CalvariaError(
            f"{command[0]} cannot be run ({error.strerror}). Submit from a SLURM login node."
        ) from error
    if done.returncode:
        raise CalvariaError(f"{command[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout
