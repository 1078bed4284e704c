"""The few things asked of SLURM. None needs its accounting."""

import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from calvaria.errors import CalvariaError

_DEFAULT_MAX_ARRAY_SIZE = 1001
# These would hide jobs from a listing, change what a job is, or hand on this job's own grant.
_UNWANTED_VARIABLES = (
    "SQUEUE_",
    "SCANCEL_",
    "SBATCH_ARRAY_INX",
    "SBATCH_ERROR",
    "SBATCH_MEM_PER_",
    "SBATCH_WAIT",
    "SLURM_CPUS_PER_TASK",
    "SLURM_MEM_PER_",
)
# What sbatch says at a user's limit, and before it sleeps for minutes at the cluster's.
_QUEUE_FULL = re.compile(r"Submit\w*Job\w*Limit|sleeping and retrying", re.IGNORECASE)


class QueueFullError(CalvariaError):
    """The cluster takes no further jobs for now."""


class QueuedTask(NamedTuple):
    job_id: str
    task_index: str
    script: Path


class Limits(NamedTuple):
    """The most tasks in one array, and the most further jobs that the whole cluster can hold."""

    array_size: int = _DEFAULT_MAX_ARRAY_SIZE
    free_jobs: int | None = None


def submit(arguments: Sequence[str]) -> str:
    """Run sbatch, and return the job's number."""
    with _start("sbatch", "--parsable", *arguments) as process:
        assert process.stdout is not None
        assert process.stderr is not None
        messages = ""
        for line in process.stderr:
            messages += line
            if _QUEUE_FULL.search(line):
                process.kill()
                raise QueueFullError(_one_line(line))
        printed = process.stdout.read()
    if process.returncode or not printed.strip():
        raise CalvariaError(f"sbatch failed: {_one_line(messages)}")
    return printed.splitlines()[-1].split(";")[0].strip()


def cancel(job_ids: Sequence[str]) -> None:
    if job_ids:
        _call("scancel", *job_ids)


def queued_tasks() -> list[QueuedTask]:
    """This user's jobs that wait or run in any partition, with each task of an array apart."""
    listing = _squeue(f"--user={os.getuid()}", "--format=%F %K %o")
    rows = (line.split(maxsplit=2) for line in listing)
    return [QueuedTask(row[0], row[1], Path("".join(row[2:]))) for row in rows if len(row) > 1]


def cluster_limits() -> Limits:
    try:
        settings = _call("scontrol", "show", "config")
    except CalvariaError:
        return Limits()
    sizes = re.findall(r"(?:MaxArraySize\s*= |max_array_tasks=)(\d+)", settings)
    size = min(map(int, sizes), default=_DEFAULT_MAX_ARRAY_SIZE)
    if size == 0:
        raise CalvariaError("This cluster allows no job arrays. Submit 'participant' with sbatch.")
    if most := re.search(r"MaxJobCount\s*= (\d+)", settings):
        # Jobs that have ended count too, until SLURM forgets them.
        return Limits(size, int(most[1]) - 1 - len(_squeue("--states=all", "--format=%i")))
    return Limits(size)


def _squeue(*options: str) -> list[str]:
    return _call("squeue", "--noheader", "--all", "--array", *options).splitlines()


def _call(*command: str) -> str:
    with _start(*command) as process:
        printed, messages = process.communicate()
    if process.returncode:
        raise CalvariaError(f"{command[0]} failed: {_one_line(messages)}")
    return printed


def _start(*command: str) -> "subprocess.Popen[str]":
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_UNWANTED_VARIABLES)}
    pipe = subprocess.PIPE
    try:
        return subprocess.Popen(
            command, stdout=pipe, stderr=pipe, errors="surrogateescape", env=environment
        )
    except OSError as error:
        raise CalvariaError(
            f"{command[0]} cannot be run ({error.strerror}). Submit from a SLURM login node."
        ) from error


def _one_line(text: str) -> str:
    return " ".join(text.split())
