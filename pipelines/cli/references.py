"""The commands `reference build` and `reference rank`."""

import tempfile
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from calvaria.contrast import Contrast
from calvaria.errors import CalvariaError
from calvaria.pipelines.cli.runs import run_scans
from calvaria.pipelines.cli.selection import announced_cohort, job_of
from calvaria.pipelines.dataset.scans import Scan
from calvaria.pipelines.graph.products import REFERENCE_PRODUCT
from calvaria.pipelines.store.atomic import write_text
from calvaria.pipelines.store.derivatives import prepare_derivatives


def build(arguments: Namespace) -> int:
    folder = arguments.output_dir
    if folder.is_file() or any(folder.glob("*")):
        raise CalvariaError(f"{folder} is not empty. Choose a new folder for the reference.")
    scan = Scan.from_files(arguments.t1w, Contrast.T1W, {Contrast.PDW: arguments.pd})
    folder.parent.mkdir(parents=True, exist_ok=True)
    # Beside the folder, so that the finished reference can appear there in one step.
    with tempfile.TemporaryDirectory(prefix=".calvaria-", dir=folder.parent) as scratch:
        job = replace(job_of(arguments, Path(scratch)), products=(REFERENCE_PRODUCT,))
        status = run_scans([scan], job, arguments)
        if status == 0 and not arguments.dry_run:
            Path(scratch, "references", scan.name).replace(folder)
            print(f"The reference is {folder}. Check it by {folder / 'overlay.png'}")
    return status


def rank(arguments: Namespace) -> int:
    from calvaria.pipelines.reports.ranking import compare_masks, pairs_table, ranking_table

    output_dir = arguments.output_dir
    scans = [
        scan for scan in announced_cohort(arguments).scans if Contrast.PDW in scan.contrasts[1:]
    ]
    if len({scan.participant for scan in scans}) < 2:
        raise CalvariaError(
            f"{arguments.bids_dir} needs two or more participants with a T1w and a PDw."
        )
    job = job_of(arguments, output_dir)
    if not arguments.dry_run:
        prepare_derivatives(arguments.bids_dir, output_dir, job.execution.work_dir)
    status = run_scans(scans, replace(job, products=(REFERENCE_PRODUCT,)), arguments)
    if arguments.dry_run:
        return status
    scans = [
        scan
        for scan in scans
        if (output_dir / "references" / scan.name / "reference.toml").exists()
    ]
    pairs = []
    for candidate in scans:
        print(f"With {candidate.name} as the reference:", flush=True)
        others = [s.alone() for s in scans if s.participant != candidate.participant]
        trial = replace(
            job,
            output_dir=output_dir / "derivatives" / f"from-{candidate.name}",
            method=replace(job.method, references=(output_dir / "references" / candidate.name,)),
        )
        prepare_derivatives(arguments.bids_dir, trial.output_dir)
        status |= run_scans(others, trial, arguments)
        pairs += [compare_masks(candidate, scan, output_dir, trial.output_dir) for scan in others]
    table = ranking_table(pairs)
    write_text(output_dir / "reference_pairs.tsv", pairs_table(pairs))
    write_text(output_dir / "reference_ranking.tsv", table)
    print(f"\n{table.expandtabs(24)}\nThe references are in {output_dir / 'references'}")
    return status
