"""Dividing scans among tasks, and tasks among arrays, within a cluster's limits."""

import math
from collections.abc import Sequence

from calvaria.pipelines.run.slurm.ledger import Tasks


def pack(
    units: Sequence[Sequence[str]], scans_per_task: int, most_tasks: int, array_size: int
) -> list[Tasks]:
    """Arrays of at most `most_tasks` tasks in all, which take more scans each if they must.

    The scans of a unit stay in one task.
    """
    n_scans = max(scans_per_task, math.ceil(sum(map(len, units)) / most_tasks))
    tasks: Tasks = []
    for unit in units:
        if not tasks or len(tasks[-1]) >= n_scans:
            tasks.append([])
        tasks[-1] += unit
    return [tasks[start : start + array_size] for start in range(0, len(tasks), array_size)]
