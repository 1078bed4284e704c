"""From a file to a volume that can be processed, or to the reason why it cannot."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.image.files import open_scan, read_voxels
from calvaria.image.headers import REPAIRS as HEADER_REPAIRS
from calvaria.image.headers import NativeGrid
from calvaria.image.volume import Volume, canonical
from calvaria.intensity.cleaning import REPAIRS as VALUE_REPAIRS
from calvaria.intensity.cleaning import clean

_FIELD_OF_VIEW_MM = (110, 700)
_MIN_GREY_LEVELS = 24
REPAIRS = HEADER_REPAIRS | VALUE_REPAIRS


@dataclass(frozen=True, eq=False)
class ConformedScan:
    """The `canonical`, cleaned `volume`, the file's own `grid`, and keys of `REPAIRS`."""

    volume: Volume
    grid: NativeGrid
    repairs: list[str]


def conform_scan(path: Path, *, max_volumes: int = 1) -> ConformedScan:
    """Read a head scan. Of several volumes, if that many are allowed, take the first."""
    image, grid = open_scan(path, max_volumes=max_volumes)
    extents_mm = np.array(grid.shape) * grid.spacing_mm
    if not _FIELD_OF_VIEW_MM[0] <= np.median(extents_mm) <= _FIELD_OF_VIEW_MM[1]:
        sizes = " x ".join(f"{extent:.4g}" for extent in extents_mm)
        raise CalvariaError(
            f"{path} spans {sizes} mm, which is an impossible size for a head scan. "
            "Correct the voxel size or its units in the header."
        )
    volume = canonical(Volume(read_voxels(image, path), grid.affine))
    sparse = volume.data[::2, ::2, ::2]
    n_levels = len(np.unique(sparse))
    if n_levels < _MIN_GREY_LEVELS:
        raise CalvariaError(
            f"{path} has only {n_levels} distinct values, so it is a mask or a label image. "
            "Give the scan itself."
        )
    # Hounsfield units put air at -1000 and the brain at about 35.
    if np.mean(np.abs(sparse + 1000) < 50) > 0.1 and np.mean(np.abs(sparse - 35) < 25) > 0.05:
        raise CalvariaError(f"{path} has the values of a CT. Give a T1-weighted MR scan.")
    data, repairs = clean(volume.data)
    return ConformedScan(volume.with_data(data), grid, [*grid.repairs, *repairs])
