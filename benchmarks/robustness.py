"""Does the same head give the same ICV, and is a wrong one always flagged?

python benchmarks/robustness.py T1 WORK_DIR [--only NAME ...]
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from variants import NEARLY_SAME, SAME, SPOILED

from calvaria.image import read_scan
from calvaria.image.volume import canonical
from calvaria.pipelines import run_scan

GROUPS = (("same", SAME, 0.5), ("nearly same", NEARLY_SAME, 1.0), ("spoiled", SPOILED, 5.0))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("t1", type=Path)
    parser.add_argument("work_dir", type=Path)
    parser.add_argument("--only", nargs="+")
    arguments = parser.parse_args()
    bids_dir, output_dir = arguments.work_dir / "bids", arguments.work_dir / "out"
    plain = run_scan(arguments.t1, arguments.work_dir / "plain", products=["icv"])
    t1 = canonical(read_scan(arguments.t1))
    icv = canonical(read_scan(plain.files["desc-icv_mask.nii.gz"])).data > 0

    subjects = {}
    for name, variant in (SAME | NEARLY_SAME | SPOILED).items():
        if not arguments.only or name in arguments.only:
            subject = subjects[name] = "sub-" + "".join(filter(str.isalnum, name))
            path = bids_dir / subject / "anat" / f"{subject}_T1w.nii"
            if not path.exists():
                path.parent.mkdir(parents=True)
                variant(t1, icv).to_filename(path)
    command = [sys.executable, "-m", "calvaria.pipelines.cli", bids_dir, output_dir, "participant"]
    command += ["--products", "icv", "--participant-label", *subjects.values()]
    subprocess.run(command, stderr=subprocess.DEVNULL)

    n_missed = 0
    print(f"Unchanged: {plain.icv_ml:.1f} ml\n\n| Kind | Variant | Change | QC | Flags | |")
    print("|---" * 6 + "|")
    for kind, variants, limit_pct in GROUPS:
        for name in (name for name in variants if name in subjects):
            stats = json.loads(
                next((output_dir / subjects[name]).rglob("*_stats.json")).read_text()
            )
            change_pct = stats["icv_ml"] and 100 * (stats["icv_ml"] / plain.icv_ml - 1)
            close = change_pct is not None and abs(change_pct) <= limit_pct
            met = close or (kind == "spoiled" and stats["qc"] != "pass")
            n_missed += not met
            change = "n/a" if change_pct is None else f"{change_pct:+.2f} %"
            flags = ", ".join(stats["flags"]) or "refused" * bool(stats["errors"])
            print("", kind, name, change, stats["qc"], flags, "" if met else "MISSED", "", sep="|")
    return int(n_missed > 0)


if __name__ == "__main__":
    sys.exit(main())
