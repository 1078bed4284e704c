"""A mask that the user has edited: whether it belongs to the scan, and reading it onto its grid."""

from pathlib import Path

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.image.distance import signed_distance
from calvaria.image.files import open_scan, read_voxels
from calvaria.image.headers import NativeGrid
from calvaria.image.morphology import border
from calvaria.image.volume import Volume, bounding_box, canonical

_SAME_PLACE_VOXELS = 0.1
_MOST_LABELS = 16
# An edit may shift the whole boundary this far, and must otherwise leave this share of it alone.
# benchmarks/corrections.py measures that share for edits and for other people's masks.
_MOST_SHIFT_MM = 5.0
_LEAST_SHARED = 0.55
_ALIKE_MM = 1.0
_FROM_OURS = "Edit a copy of this scan's own desc-icv_mask, and save it without resampling."


def read_edited_mask(path: Path, scan_grid: NativeGrid, ours: Volume) -> Volume:
    """The mask on the grid of `ours`, which is the scan's in canonical order. Every label above
    zero is inside. Raises CalvariaError for a file that is no mask of this scan."""
    image, grid = open_scan(path)
    values = read_voxels(image, path)
    if not np.array_equal(values, np.rint(values)) or len(np.unique(values)) > _MOST_LABELS:
        raise CalvariaError(f"{path} is an image, not a mask: it has many values. {_FROM_OURS}")
    # Each editor reads a header that contradicts itself in its own way, and saves that.
    is_doubtful = bool(scan_grid.repairs) and grid.shape == scan_grid.shape
    mask = canonical(Volume(values > 0, (scan_grid if is_doubtful else grid).affine))
    if mask.data.shape != ours.data.shape:
        sizes = [" x ".join(map(str, one.shape)) for one in (grid, scan_grid)]
        raise CalvariaError(
            f"{path} is on the wrong grid: it has {sizes[0]} voxels, and the scan {sizes[1]}. "
            + _FROM_OURS
        )
    apart_mm = np.linalg.norm(mask.grid.corners_mm - ours.grid.corners_mm, axis=1).max()
    if apart_mm > _SAME_PLACE_VOXELS * ours.spacing_mm.min():
        raise CalvariaError(
            f"{path} is on the wrong grid, perhaps another scan's: its voxels lie up to "
            f"{apart_mm:.1f} mm from this scan's. {_FROM_OURS}"
        )
    if (shared := shared_boundary(mask.data, ours)) < _LEAST_SHARED:
        raise CalvariaError(
            f"{path} looks like the mask of another scan: only {shared:.0%} of its boundary "
            f"follows this skull. {_FROM_OURS}"
        )
    return ours.with_data(mask.data)


def shared_boundary(mask: np.ndarray, ours: Volume) -> float:
    """The share of a mask's border that runs parallel to ours, at the commonest distance."""
    box = bounding_box(mask | ours.data, 2)
    outside_mm = signed_distance(ours.data[box], spacing_mm=ours.spacing_mm)[border(mask[box])]
    shift_mm = float(np.clip(np.median(outside_mm), -_MOST_SHIFT_MM, _MOST_SHIFT_MM))
    return float(np.mean(np.abs(outside_mm - shift_mm) <= _ALIKE_MM))
