"""The commands that run scans or report on them. Each returns its exit status."""

import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from calvaria.configs.loading import load_config
from calvaria.configs.text import read_text
from calvaria.errors import CalvariaError
from calvaria.pipelines.bids import find_scans
from calvaria.pipelines.cohort import run_cohort
from calvaria.pipelines.derivatives import prepare_derivatives, prepare_folder
from calvaria.pipelines.filters import read_filters
from calvaria.pipelines.group import Row, cohort_rows, write_table
from calvaria.pipelines.jobs import Scan, Settings
from calvaria.pipelines.records import failure_reason, finished_record
from calvaria.pipelines.resources import share_out


def participant(arguments: Namespace) -> int:
    settings, scans = settings_of(arguments, arguments.output_dir), scans_of(arguments)
    if not arguments.dry_run:
        prepare_derivatives(arguments.bids_dir, settings.output_dir, settings.work_dir)
    return _run(scans, settings, arguments)


def group(arguments: Namespace) -> int:
    rows = cohort_rows(scans_of(arguments), arguments.output_dir)
    if not (arguments.output_dir / "dataset_description.json").exists():
        raise CalvariaError(f"{arguments.output_dir} has no results. Run 'participant' first.")
    if not arguments.dry_run:
        prepare_derivatives(arguments.bids_dir, arguments.output_dir)
        print(f"The table is {write_table(rows, arguments.output_dir)}")
    return _report(rows, list_waiting=False)


def status(arguments: Namespace) -> int:
    rows = cohort_rows(scans_of(arguments), arguments.output_dir)
    return _report(rows, list_waiting=bool(arguments.verbose))


def scan(arguments: Namespace) -> int:
    settings = settings_of(arguments, arguments.output_dir)
    if not arguments.dry_run:
        prepare_folder(settings.output_dir)
    pdw = None if "pd" in arguments.ignore else arguments.pd
    return _run([Scan.from_files(arguments.t1w, pdw)], settings, arguments)


def demo(arguments: Namespace) -> int:
    from calvaria.pipelines.demo import write_demo_cohort

    bids_dir, output_dir = arguments.folder / "bids", arguments.folder / "derivatives"
    settings = settings_of(arguments, output_dir)
    print(f"Making three heads in {bids_dir}. The first run also compiles, which takes a minute.")
    if arguments.dry_run:
        return 0
    true_ml = write_demo_cohort(bids_dir)
    prepare_derivatives(bids_dir, output_dir, settings.work_dir)
    scans = find_scans(bids_dir)
    exit_status = _run(scans, settings, arguments)
    rows = cohort_rows(scans, output_dir)
    print("\nscan    true ICV  found ICV  source")
    for row in rows:
        found = f"{row['icv_ml']:6.0f} ml  {row['icv_source']}" if row["icv_ml"] else "   failed"
        print(f"{row['scan']}  {true_ml[row['scan']]:5.0f} ml  {found}")
    print(f"\nThe table is {write_table(rows, output_dir)}")
    return exit_status


def settings_of(arguments: Namespace, output_dir: Path) -> Settings:
    return Settings(
        output_dir,
        load_config(arguments.config),
        tuple(arguments.products),
        work_dir=arguments.work_dir,
    )


def scans_of(arguments: Namespace) -> list[Scan]:
    return find_scans(
        arguments.bids_dir,
        participants=_expanded(arguments.participant_label),
        sessions=_expanded(arguments.session_label),
        filters=read_filters(arguments.bids_filter_file) if arguments.bids_filter_file else None,
        ignore_pd="pd" in arguments.ignore,
    )


def _expanded(labels: Iterable[str]) -> list[str]:
    """Labels, with each @FILE replaced by the first column of that file."""
    expanded = []
    for label in labels:
        lines = read_text(Path(label[1:])).splitlines() if label.startswith("@") else [label]
        cells = [line.split("\t")[0].strip(" \"',;") for line in lines]
        cells = [cell for cell in cells if cell not in ("", "n/a", "participant_id", "session_id")]
        if not cells:
            raise CalvariaError(f"'{label}' gives no label. Name at least one, or drop the option.")
        expanded += cells
    return expanded


def _run(scans: Sequence[Scan], settings: Settings, arguments: Namespace) -> int:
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
