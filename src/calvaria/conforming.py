"""From a file to a volume that can be processed, or to the reason why it cannot."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calvaria._compute import together
from calvaria.errors import CalvariaError
from calvaria.image.files import open_scan, read_voxels
from calvaria.image.headers import REPAIRS as HEADER_REPAIRS
from calvaria.image.headers import NativeGrid
from calvaria.image.volume import Volume, canonical
from calvaria.image.wrapping import REPAIRS as WRAPPING_REPAIRS
from calvaria.image.wrapping import unwrap
from calvaria.intensity.cleaning import REPAIRS as VALUE_REPAIRS
from calvaria.intensity.cleaning import clean
from calvaria.intensity.not_a_head import why_not_head_mri

_FIELD_OF_VIEW_MM = (110, 700)
_MIN_GREY_LEVELS = 24
_OTHER_MODALITIES = {"CT": "a CT", "PT": "a PET scan", "NM": "a SPECT scan", "US": "an ultrasound"}
_GIVE_MR = "Give an MR scan of a head."
REPAIRS = HEADER_REPAIRS | WRAPPING_REPAIRS | VALUE_REPAIRS


@dataclass(frozen=True, eq=False)
class ConformedScan:
    """The `canonical`, cleaned `volume`, the file's own `grid`, and keys of `REPAIRS`."""

    volume: Volume
    grid: NativeGrid
    repairs: list[str]


def conform_scan(path: Path, *, max_volumes: int = 1) -> ConformedScan:
    """Read a head scan. Of several volumes, if that many are allowed, take the first."""
    image, grid = open_scan(path, max_volumes=max_volumes)
    if (modality := image.extra.get("modality")) in _OTHER_MODALITIES:
        raise CalvariaError(f"{path} is {_OTHER_MODALITIES[modality]}. {_GIVE_MR}")
    extents_mm = np.array(grid.shape) * grid.spacing_mm
    if not _FIELD_OF_VIEW_MM[0] <= np.median(extents_mm) <= _FIELD_OF_VIEW_MM[1]:
        sizes = " x ".join(f"{extent:.4g}" for extent in extents_mm)
        raise CalvariaError(
            f"{path} spans {sizes} mm, which is an impossible size for a head scan. "
            "Correct the voxel size or its units in the header."
        )
    volume = canonical(Volume(read_voxels(image, path), grid.affine))
    scaling = [getattr(image.dataobj, name, value) for name, value in (("slope", 1), ("inter", 0))]
    del image  # It may hold the file's content.
    # One plane in sixteen is enough to pass a scan.
    for step in (16, 2):
        if (n_levels := len(np.unique(volume.data[::step, ::2, ::2]))) >= _MIN_GREY_LEVELS:
            break
    if n_levels < _MIN_GREY_LEVELS:
        raise CalvariaError(
            f"{path} has only {n_levels} distinct values, so it is a mask or a label image. "
            "Give the scan itself."
        )
    data, unwrapped = unwrap(volume.data, *map(float, scaling))
    volume = volume.with_data(data)
    cause, (data, repairs) = together(lambda: why_not_head_mri(volume), lambda: clean(volume.data))
    if cause:
        raise CalvariaError(f"{path} {cause}. {_GIVE_MR}")
    return ConformedScan(volume.with_data(data), grid, [*grid.repairs, *unwrapped, *repairs])
