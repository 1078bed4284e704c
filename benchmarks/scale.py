"""What a cohort costs beyond its scans: listing, resuming, the group level and the engines.

python benchmarks/scale.py T1

One scan is processed, and its input and results are linked under thousands of names.
Overhead is all time but the stages' own work and the writing of the published files.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

from timing import CALVARIA, measure, stage_seconds

from calvaria.pipelines.dataset.sources import find_cohort

FIRST = "sub-00000"


def link_inputs(t1: Path, bids_dir: Path, n_scans: int) -> None:
    for name in (f"sub-{number:05}" for number in range(n_scans)):
        anat = bids_dir / name / "anat"
        if not anat.exists():
            anat.mkdir(parents=True)
            (anat / f"{name}_T1w.nii.gz").symlink_to(t1)


def link_results(output_dir: Path, n_scans: int) -> None:
    record = output_dir / FIRST / "anat" / f"{FIRST}_desc-volumes_stats.json"
    text = record.read_text()
    for name in (f"sub-{number:05}" for number in range(n_scans)):
        if not (output_dir / name).exists():
            (output_dir / name / "anat").mkdir(parents=True)
            for file in json.loads(text)["provenance"]["outputs"]:
                (output_dir / file.replace(FIRST, name)).hardlink_to(output_dir / file)
            Path(str(record).replace(FIRST, name)).write_text(text.replace(FIRST, name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("t1", type=Path, help="a .nii.gz file")
    t1 = parser.parse_args().t1.resolve()
    with tempfile.TemporaryDirectory() as scratch:
        bids_dir, output_dir = Path(scratch, "bids"), Path(scratch, "out")
        app = [*CALVARIA, bids_dir, output_dir]
        link_inputs(t1, bids_dir, 1)
        measure([*app, "participant"])

        link_inputs(t1, bids_dir, 6)
        for engine, n_cores in (("nipype", 1), ("nipype", 2), ("pydra", 2)):
            out = Path(scratch, f"{engine}-{n_cores}")
            command = [*CALVARIA, bids_dir, out, "participant", "--engine", engine]
            seconds = measure(command, n_cores=n_cores).seconds
            logs = [path.read_text() for path in (out / "logs").glob("*.log")]
            stages = [item for log in logs for item in stage_seconds(log).items()]
            working = sum(work for _, (work, _) in stages)
            exporting = sum(files for name, (_, files) in stages if name.startswith("export_"))
            overhead_pct = 100 * (1 - (working + exporting) / (seconds * n_cores))
            print(f"6 scans, {engine} x {n_cores}: {seconds:.1f} s, {overhead_pct:.1f} % overhead")

        for n_scans in (10, 1000, 10_000):
            link_inputs(t1, bids_dir, n_scans)
            link_results(output_dir, n_scans)
            started = time.perf_counter()
            assert len(find_cohort(bids_dir).scans) == n_scans
            print(f"{n_scans} scans: listing {time.perf_counter() - started:.2f} s", end="")
            for name, arguments in {
                "rerun": ["participant"],
                "group": ["group"],
                "one label": ["participant", "--participant-label", "00007"],
            }.items():
                cost = measure([*app, *arguments])
                print(f"; {name} {cost.seconds:.2f} s, {1000 * cost.peak_gb:.0f} MB", end="")
            print()


if __name__ == "__main__":
    main()
