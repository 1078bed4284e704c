"""Run the evaluation sets and score them.

python benchmarks/accuracy.py DATA_AND_TOOLS_DIR WORK_DIR

The first folder holds data/{ixi,heads,real} and tools/{simulate,score}.py. Finished scans
are not run again.
"""

import argparse
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mne
import numpy as np
from timing import CALVARIA

SIMULATIONS = {"heads": ["--pd"], "atrophy": ["--atrophy", "1"], "rescan": ["--seed", "1"]}


def run(bids_dir: Path, output_dir: Path, *options: str) -> dict[str, dict]:
    subprocess.run([*CALVARIA, bids_dir, output_dir, "participant", *options], capture_output=True)
    records = (json.loads(path.read_text()) for path in sorted(output_dir.rglob("*_stats.json")))
    return {record["scan"]: record for record in records}


def report_scores(name: str, tools: Path, bids_dir: Path, output_dir: Path) -> None:
    lines = subprocess.check_output([sys.executable, tools / "score.py", bids_dir, output_dir])
    *rows, summary = lines.decode().splitlines()
    print(f"{name}: {summary}")
    scans = [dict(cell.split("=") for cell in row.split()[1:]) for row in rows]
    for half, own in (("tuned on", scans[::2]), ("held out", scans[1::2])):
        errors = [100 * abs(float(s["found_ml"]) / float(s["true_ml"]) - 1) for s in own]
        dice = np.mean([float(s["icv_dice"]) for s in own])
        print(f"  {half}: error {np.mean(errors):.2f} %, Dice {dice:.3f}")


def report_flags_and_mne(records: dict[str, dict], output_dir: Path) -> None:
    print(
        "  flags:", {name: r["flags"] for name, r in records.items() if r["flags"] or r["errors"]}
    )
    folder = output_dir / "sourcedata/freesurfer"
    models = [mne.make_bem_model(name, subjects_dir=folder, verbose="error") for name in records]
    print(f"  MNE accepts {len(models)} of {len(records)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path)
    parser.add_argument("work_dir", type=Path)
    arguments = parser.parse_args()
    data, tools, work = arguments.shared / "data", arguments.shared / "tools", arguments.work_dir

    def simulate(name: str) -> None:
        if not (work / name / "dataset_description.json").exists():
            command = [sys.executable, tools / "simulate.py", work / name, *SIMULATIONS[name]]
            subprocess.check_output([*command, "--", *sorted(data.glob("heads/*.nii.gz"))])

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(simulate, SIMULATIONS))

    records = run(data / "ixi", work / "out-ixi", "--products", "mne")
    report_scores("ixi", tools, data / "ixi", work / "out-ixi")
    report_flags_and_mne(records, work / "out-ixi")
    plain = run(work / "heads", work / "out-t1", "--ignore", "pd")
    report_scores("simulated, T1w", tools, work / "heads", work / "out-t1")
    run(work / "heads", work / "out-pd")
    report_scores("simulated, with PD", tools, work / "heads", work / "out-pd")
    (work / "vq.toml").write_text('[tissues]\nclassifier = "vq"\n')
    run(work / "heads", work / "out-vq", "--config", str(work / "vq.toml"))
    report_scores("simulated, with PD, quantised", tools, work / "heads", work / "out-vq")
    for name in ("atrophy", "rescan"):
        other = run(work / name, work / f"out-{name}", "--products", "icv")
        changes = np.array([100 * (other[s]["icv_ml"] / plain[s]["icv_ml"] - 1) for s in plain])
        print(f"{name}: mean change {changes.mean():+.2f} %, absolute {abs(changes).mean():.2f} %")

    records = run(data / "real", work / "out-real", "--products", "mne")
    print("real:", {name: round(record["icv_ml"]) for name, record in records.items()})
    report_flags_and_mne(records, work / "out-real")
    options = ["--participant-label", "dual", "--ignore", "pd", "--products", "icv"]
    print(
        "  dual without PD:", run(data / "real", work / "out-dual", *options)["sub-dual"]["icv_ml"]
    )


if __name__ == "__main__":
    main()
