"""How much of their boundary masks share with a scan's own: edits, and other people's masks.

    python benchmarks/corrections.py OURS_DIR OTHER_TOOLS_DIR

Both folders hold *_desc-icv_mask.nii.gz of the same scans. Other people's masks are moved to the
same centre, which is the hardest case.
"""

import sys
from itertools import permutations
from pathlib import Path

import numpy as np
from scipy import ndimage

from calvaria.icv.edited import shared_boundary
from calvaria.image import Volume, dilate, erode
from calvaria.image.files import read_volume
from calvaria.image.resampling import resample


def read_mask(path: Path) -> Volume:
    volume = read_volume(path)
    return volume.with_data(volume.data > 0)


def centred_on(mask: Volume, ours: Volume) -> np.ndarray:
    own, other = (v.grid.to_world(np.array(ndimage.center_of_mass(v.data))) for v in (ours, mask))
    affine = mask.affine.copy()
    affine[:3, 3] += own - other
    return resample(Volume(mask.data, affine), ours.grid).data > 0.5


def without_top(ours: Volume, depth_mm: float) -> np.ndarray:
    mask = ours.data.copy()
    top = np.flatnonzero(mask.any(axis=(0, 1)))[-1]
    mask[..., top - round(depth_mm / ours.spacing_mm[2]) :] = False
    return mask


def main(ours_dir: Path, others_dir: Path) -> None:
    ours = {path.name: read_mask(path) for path in sorted(ours_dir.rglob("*desc-icv_mask.nii.gz"))}
    edits = {
        "grown by 2 mm": lambda _, own: dilate(own.data, 2.1, spacing_mm=own.spacing_mm),
        "shrunk by 3 mm": lambda _, own: erode(own.data, 3, spacing_mm=own.spacing_mm),
        "top 30 mm cut": lambda _, own: without_top(own, 30),
        "another tool's": lambda name, _: read_mask(next(others_dir.rglob(name))).data,
    }
    shares = {
        kind: [shared_boundary(edit(name, own), own) for name, own in ours.items()]
        for kind, edit in edits.items()
    }
    pairs = permutations(ours.values(), 2)
    shares["another person's"] = [shared_boundary(centred_on(a, b), b) for a, b in pairs]
    for kind, values in shares.items():
        print(f"{kind}: {min(values):.2f} to {max(values):.2f} in {len(values)}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
