"""The commands that run scans or report on them. Each returns its exit status."""

import logging
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from calvaria.errors import CalvariaError
from calvaria.pipelines.atomic import write_text
from calvaria.pipelines.bids import find_scans
from calvaria.pipelines.cli.selection import scans_of, settings_of
from calvaria.pipelines.cohort import run_cohort
from calvaria.pipelines.derivatives import prepare_derivatives, prepare_folder
from calvaria.pipelines.group import Row, cohort_rows, cohort_warnings, write_table
from calvaria.pipelines.jobs import Scan, Settings
from calvaria.pipelines.participants import read_participants
from calvaria.pipelines.records import failure_reason, finished_record
from calvaria.pipelines.reports.group_report import group_report
from calvaria.pipelines.resources import keep_compiled_code_in, share_out


def participant(arguments: Namespace) -> int:
    settings, scans = settings_of(arguments, arguments.output_dir), scans_of(arguments)
    if arguments.write_graph or not arguments.dry_run:
        prepare_derivatives(arguments.bids_dir, settings.output_dir, settings.work_dir)
    return run_scans(scans, settings, arguments)


def group(arguments: Namespace) -> int:
    rows = cohort_rows(scans_of(arguments), arguments.output_dir)
    if not (arguments.output_dir / "dataset_description.json").exists():
        raise CalvariaError(f"{arguments.output_dir} has no results. Run 'participant' first.")
    if not arguments.dry_run:
        prepare_derivatives(arguments.bids_dir, arguments.output_dir)
        _write_group(rows, arguments.bids_dir, arguments.output_dir)
    return _report(rows, list_waiting=False)


def status(arguments: Namespace) -> int:
    rows = cohort_rows(scans_of(arguments), arguments.output_dir)
    return _report(rows, list_waiting=bool(arguments.verbose))


def scan(arguments: Namespace) -> int:
    settings = settings_of(arguments, arguments.output_dir)
    if arguments.write_graph or not arguments.dry_run:
        prepare_folder(settings.output_dir)
    pdw = None if "pd" in arguments.ignore else arguments.pd
    return run_scans([Scan.from_files(arguments.t1w, pdw)], settings, arguments)


def demo(arguments: Namespace) -> int:
    bids_dir, output_dir = arguments.folder / "bids", arguments.folder / "derivatives"
    settings = settings_of(arguments, output_dir)
    print(f"Making three heads in {bids_dir}. The first run also compiles, which takes a minute.")
    if arguments.dry_run:
        return 0
    keep_compiled_code_in(arguments.folder)
    from calvaria.pipelines.demo import write_demo_cohort

    true_ml = write_demo_cohort(bids_dir)
    prepare_derivatives(bids_dir, output_dir, settings.work_dir)
    scans = find_scans(bids_dir)
    exit_status = run_scans(scans, settings, arguments)
    rows = cohort_rows(scans, output_dir)
    print("\nscan    true ICV  found ICV  source")
    for row in rows:
        found = f"{row['icv_ml']:6.0f} ml  {row['icv_source']}" if row["icv_ml"] else "   failed"
        print(f"{row['scan']}  {true_ml[row['scan']]:5.0f} ml  {found}")
    print()
    _write_group(rows, bids_dir, output_dir)
    return exit_status


def _write_group(rows: Sequence[Row], bids_dir: Path, output_dir: Path) -> None:
    print(f"The table is {write_table(rows, output_dir)}")
    for warning in cohort_warnings(rows):
        print(f"calvaria: {warning}", file=sys.stderr)
    try:
        people = read_participants(bids_dir)
    except CalvariaError as error:
        print(f"calvaria: The plots lack age and sex. {error}", file=sys.stderr)
        people = {}
    write_text(output_dir / "group.html", group_report(rows, people))
    print(f"The report is {output_dir / 'group.html'}")


def _draw_graph(scans: Sequence[Scan], settings: Settings) -> None:
    from calvaria.pipelines.dag import plan
    from calvaria.pipelines.graph import write_graph

    steps = plan(
        settings.products,
        settings.config,
        with_pd=any(one.pdw for one in scans),
        n_references=len(settings.references),
    )
    print(f"The graph is {write_graph(steps, settings.output_dir / 'logs')}")


def run_scans(scans: Sequence[Scan], settings: Settings, arguments: Namespace) -> int:
    if not arguments.dry_run:
        keep_compiled_code_in(settings.work_dir or settings.output_dir)
    if arguments.write_graph:
        _draw_graph(scans, settings)
    if arguments.dry_run:
        for one in scans:
            action = "finished" if finished_record(one, settings) else "to run"
            print(one.name, action, *one.inputs.values(), sep="\t")
        return 0
    if arguments.verbose:
        logging.getLogger("calvaria").addHandler(logging.StreamHandler())
    n_processes, n_threads = share_out(
        len(scans), arguments.nprocs, arguments.omp_nthreads, arguments.mem
    )
    records = run_cohort(
        scans,
        replace(settings, n_threads=n_threads),
        n_processes=n_processes,
        time_limit_s=60 * arguments.scan_timeout,
    )
    return int(any(map(failure_reason, records.values())))


def _report(rows: Sequence[Row], *, list_waiting: bool) -> int:
    counts = Counter(row["status"] for row in rows)
    print(f"{counts['done']} done, {counts['failed']} failed, {counts['waiting']} waiting.")
    for row in rows:
        if row.get("reason") or (list_waiting and row["status"] == "waiting"):
            print(f"  {row['scan']}: {row.get('reason') or 'waiting'}")
    return int(counts["failed"] > 0)
