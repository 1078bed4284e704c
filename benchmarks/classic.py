"""Score and time the three brain extractions.

python benchmarks/classic.py BIDS_DIR [--every N] [--brain-from OUTPUT_DIR]

The dataset needs truth masks. Where its truth has no tissue labels, the brain is taken
from Calvaria's own results in OUTPUT_DIR.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from calvaria import CalvariaError
from calvaria.image import read_scan
from calvaria.stripping import strip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bids_dir", type=Path)
    parser.add_argument("--every", type=int, default=1, help="take every Nth subject")
    parser.add_argument("--brain-from", type=Path)
    arguments = parser.parse_args()
    truth = arguments.bids_dir / "derivatives/truth"
    scores: dict[str, list] = {"peel": [], "ward": [], "spamalize": []}
    for path in sorted(arguments.bids_dir.glob("sub-*/anat/*_T1w.nii.gz"))[:: arguments.every]:
        subject, t1 = path.name.split("_")[0], read_scan(path)
        cavity = read_scan(truth / f"{subject}_desc-icv_mask.nii.gz").data > 0
        labels = next((arguments.brain_from or truth).rglob(f"{subject}_seg-head_dseg.nii.gz"))
        brain = np.isin(read_scan(labels).data, (1, 2))
        for method, rows in scores.items():
            started = time.perf_counter()
            try:
                mask = strip(t1, method).data
                rows.append(
                    (mask[brain].mean(), cavity[mask].mean(), time.perf_counter() - started)
                )
            except CalvariaError as error:
                print(f"{subject}, {method}: {error}")
    for method, rows in scores.items():
        kept, inside, seconds = np.array(rows).T
        print(
            f"{method}: {len(rows)} scans; brain kept {kept.mean():.1%} (least {kept.min():.1%}); "
            f"inside {inside.mean():.1%} (least {inside.min():.1%}); {np.median(seconds):.1f} s"
        )


if __name__ == "__main__":
    main()
