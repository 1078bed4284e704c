"""deepbet's masks, under the names that the scorer reads. Run this in an environment with deepbet.

python deepbet_peer.py OUTPUT_DIR T1 [T1 ...]
"""

import sys
from pathlib import Path

from deepbet.bet import BrainExtraction

extraction = BrainExtraction(no_gpu=True)
for t1 in map(Path, sys.argv[2:]):
    name = t1.name.partition("_T1w")[0]
    mask = Path(sys.argv[1], name.partition("_")[0], f"{name}_desc-icv_mask.nii.gz")
    if not mask.exists():
        mask.parent.mkdir(parents=True, exist_ok=True)
        extraction.run(str(t1), mask_path=str(mask))
