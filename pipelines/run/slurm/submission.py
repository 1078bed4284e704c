"""Dividing the unfinished scans among array tasks, and the scripts that run them.

A submission is a folder under logs/slurm, and its jobs carry the folder's name. So the
queue alone tells which scans are taken, whatever became of the process that submitted them.
"""

import json
import shlex
import sys
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from calvaria.errors import CalvariaError
from calvaria.pipelines.run.slurm.scheduler import QueuedTask, submit
from calvaria.pipelines.store.atomic import write_json, write_text

_FORMAT_VERSION = 1
_PREFIX = "calvaria-"
_FLAGS = {
    "partition": "--partition",
    "account": "--account",
    "time": "--time",
    "mem": "--mem",
    "cpus_per_task": "--cpus-per-task",
}


def submissions_dir(output_dir: Path) -> Path:
    return output_dir / "logs" / "slurm"


def read_tasks(path: Path) -> list[list[str]]:
    """The names of the scans of each task of one array."""
    try:
        return json.loads(path.read_bytes())["tasks"]
    except (OSError, ValueError, KeyError) as error:
        raise CalvariaError(f"{path} is missing or damaged. Submit the cohort again.") from error


def own_tasks(output_dir: Path, queue: Sequence[QueuedTask]) -> tuple[set[str], list[str]]:
    """The scans that queued tasks will write to this output folder, and those tasks' arrays."""
    scans, arrays = set(), set()
    for name in {task.name for task in queue if task.name.startswith(_PREFIX)}:
        folder, _, part = name.removeprefix(_PREFIX).partition(".")
        path = submissions_dir(output_dir) / folder / f"tasks-{part}.json"
        if path.is_file():
            tasks = read_tasks(path)
            for task in (task for task in queue if task.name == name):
                scans.update(tasks[int(task.task_index)])
                arrays.add(task.job_id)
    return scans, sorted(arrays)


@dataclass(frozen=True)
class Submission:
    """`options` is the [slurm] section. The arguments follow the command `calvaria`."""

    output_dir: Path
    options: Mapping[str, Any]
    name: str = field(
        default_factory=lambda: f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
    )

    @property
    def folder(self) -> Path:
        return submissions_dir(self.output_dir) / self.name

    def arrays(self, scans: Sequence[str], max_array_size: int) -> list[list[list[str]]]:
        """Scans in tasks, and tasks in arrays."""
        return list(_batches(list(_batches(scans, self.options["scans_per_task"])), max_array_size))

    def array_script(self, arguments: Sequence[str], part: int, n_tasks: int) -> str:
        throttle = f"%{self.options['throttle']}" if self.options["throttle"] else ""
        task = shlex.join(["--task-file", str(self.folder / f"tasks-{part}.json"), "--task-index"])
        return self._script(
            [f"--job-name={_PREFIX}{self.name}.{part}", f"--array=0-{n_tasks - 1}{throttle}"],
            "%A_%a",
            f'{self._command(arguments)} {task} "$SLURM_ARRAY_TASK_ID"',
        )

    def group_script(self, arguments: Sequence[str]) -> str:
        return self._script([f"--job-name={_PREFIX}group"], "group", self._command(arguments))

    def submit_array(
        self, arguments: Sequence[str], part: int, tasks: list[list[str]], after: Sequence[str]
    ) -> str:
        contents = {"format_version": _FORMAT_VERSION, "tasks": tasks}
        write_json(self.folder / f"tasks-{part}.json", contents)
        return self._submit(f"array-{part}", self.array_script(arguments, part, len(tasks)), after)

    def submit_group(self, arguments: Sequence[str], after: Sequence[str]) -> str:
        return self._submit("group", self.group_script(arguments), after)

    def _command(self, arguments: Sequence[str]) -> str:
        own = [sys.executable, "-m", "calvaria.pipelines.cli"]
        return shlex.join([*(_words(self.options["container_command"]) or own), *arguments])

    def _script(self, directives: list[str], log_name: str, command: str) -> str:
        given = [f"{flag}={self.options[key]}" for key, flag in _FLAGS.items() if self.options[key]]
        lines = [*directives, f"--output={log_name}.out", "--nodes=1", "--ntasks=1", *given]
        lines = [_directive([line]) for line in lines]
        lines += [_directive(_words(option)) for option in self.options["sbatch_options"]]
        # exec lets the signal at the time limit reach Calvaria itself.
        return "\n".join(["#!/bin/sh", *lines, f"exec {command}\n"])

    def _submit(self, name: str, script: str, after: Sequence[str]) -> str:
        write_text(self.folder / f"{name}.sh", script)
        dependency = [f"--dependency=afterany:{':'.join(after)}"] if after else []
        return submit([f"--chdir={self.folder}", *dependency, str(self.folder / f"{name}.sh")])


def _batches(items: Sequence[Any], size: int) -> Iterator[list[Any]]:
    return (list(items[start : start + size]) for start in range(0, len(items), size))


def _words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise CalvariaError(f"{text!r} cannot be split into words: {error}.") from error


def _directive(words: Sequence[str]) -> str:
    if any(character in word for word in words for character in "\n\r"):
        raise CalvariaError(f"The sbatch option {words!r} has a line break. Remove it.")
    return f"#SBATCH {shlex.join(words)}"
