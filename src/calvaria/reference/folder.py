"""A reference head: matching T1 and PD volumes with landmarks, kept in one folder."""

import tomllib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.image.files import read_volume
from calvaria.image.volume import Volume

BUILT_IN_FOLDER = Path(__file__).parent / "icbm152"
FILES = ("reference.toml", "T1w.nii.gz", "PDw.nii.gz", "brain_mask.nii.gz")
_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Reference:
    """An upright head whose midsagittal plane is x = 0. Volumes are read on first use."""

    folder: Path
    name: str
    anterior_commissure_mm: np.ndarray
    posterior_commissure_mm: np.ndarray
    basion_mm: np.ndarray
    opisthion_mm: np.ndarray

    @cached_property
    def t1(self) -> Volume:
        return self._volume("T1w.nii.gz", np.float32)

    @cached_property
    def pd(self) -> Volume:
        return self._volume("PDw.nii.gz", np.float32)

    @cached_property
    def brain_mask(self) -> Volume:
        return self._volume("brain_mask.nii.gz", bool)

    def _volume(self, name: str, dtype: type) -> Volume:
        volume = read_volume(self.folder / name)
        return volume.with_data(volume.data.astype(dtype))


def built_in_reference() -> Reference:
    """The ICBM152 2009c nonlinear asymmetric template."""
    return read_reference(BUILT_IN_FOLDER)


@lru_cache(maxsize=2)
def read_reference(folder: Path) -> Reference:
    for name in FILES:
        if not (folder / name).is_file():
            raise CalvariaError(
                f"The reference head in {folder} has no {name}. "
                "Install Calvaria with pip, whose build step puts it there."
            )
    description = tomllib.loads((folder / FILES[0]).read_text(encoding="utf-8"))
    if description.get("format_version") != _FORMAT_VERSION:
        raise CalvariaError(
            f"{folder / FILES[0]} has format_version {description.get('format_version')}, "
            f"and this release reads {_FORMAT_VERSION}. Upgrade Calvaria."
        )
    landmarks = description["landmarks"]
    return Reference(
        folder,
        description["name"],
        np.array(landmarks["anterior_commissure"]),
        np.array(landmarks["posterior_commissure"]),
        np.array(landmarks["basion"]),
        np.array(landmarks["opisthion"]),
    )
