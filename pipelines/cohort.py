"""Running a cohort, with its progress and closing summary on the terminal."""

import time
from collections.abc import Sequence
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from calvaria.pipelines.jobs import Scan, Settings
from calvaria.pipelines.records import Record, failure_reason, finished_record
from calvaria.pipelines.workers import run_in_workers


def run_cohort(
    scans: Sequence[Scan], settings: Settings, *, n_processes: int, time_limit_s: float
) -> dict[str, Record]:
    """Process the unfinished scans, and return every scan's record by its name."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    records = {scan.name: record for scan in scans if (record := finished_record(scan, settings))}
    to_do = [scan for scan in scans if scan.name not in records]
    console.print(f"Scans: {len(scans)} found, {len(records)} finished already.")
    if to_do:
        # No refresh thread: the workers are forked from this process.
        progress = Progress(
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.description}"),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not console.is_terminal,
        )
        task, started = progress.add_task("", total=len(to_do)), time.monotonic()

        def on_done(scan: Scan, record: Record) -> None:
            records[scan.name] = record
            n_left = len(scans) - len(records)
            n_done = len(to_do) - n_left
            left_s = (time.monotonic() - started) / max(n_done, n_processes) * n_left
            time_left = f"{timedelta(seconds=round(left_s))} left"
            progress.update(task, advance=1, description=time_left)
            count = "" if console.is_terminal else f"[{n_done}/{len(to_do)}, {time_left}] "
            console.print(f"{count}{scan.name}: {_outcome(record)}")

        with progress:
            run_in_workers(
                to_do,
                settings,
                n_processes=n_processes,
                time_limit_s=time_limit_s,
                on_done=on_done,
                on_tick=progress.refresh,
            )
    reasons = {name: why for name in sorted(records) if (why := failure_reason(records[name]))}
    n_warned = sum(r["qc"] == "warn" for name, r in records.items() if name not in reasons)
    console.print(
        f"{len(scans) - len(reasons)} done ({n_warned} with warnings), {len(reasons)} failed. "
        f"Results are in {settings.output_dir}"
    )
    for name, reason in reasons.items():
        console.print(f"  {name}: {reason}")
    return records


def _outcome(record: Record) -> str:
    if record["icv_ml"] is None:
        return "failed"
    notes = [*record["flags"], *(f"{product} failed" for product in record["errors"])]
    return f"ICV {record['icv_ml']:.1f} ml" + (f" ({', '.join(notes)})" if notes else "")
