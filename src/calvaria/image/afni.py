"""AFNI datasets, name+view.HEAD with name+view.BRIK."""

from pathlib import Path

import numpy as np
from nibabel.orientations import io_orientation

from calvaria.image.volume import Volume

VIEWS = ("orig", "acpc", "tlrc")
# AFNI's code for an axis that runs towards, or away from, right, front and up.
_ORIENTATIONS = {(0, 1): 1, (0, -1): 0, (1, 1): 2, (1, -1): 3, (2, 1): 4, (2, -1): 5}
_SHORT_MAX = np.iinfo(np.int16).max


def dataset_file(name: str) -> Path:
    """The file that a name such as adam+orig stands for. Other names are files already."""
    stem = name.removesuffix(".")
    is_dataset = stem.rpartition("+")[2] in VIEWS and "+" in stem
    return Path(f"{stem}.HEAD" if is_dataset else name)


def afni_contents(volume: Volume, view: str, *, functional: bool) -> tuple[str, bytes]:
    """The HEAD and BRIK of one volume of short integers, scaled if its values need that."""
    data = volume.data.astype(np.float64)
    largest = np.abs(data).max()
    factor = (
        0.0 if largest <= _SHORT_MAX and (data == np.rint(data)).all() else largest / _SHORT_MAX
    )
    shorts = np.rint(data / (factor or 1)).astype("<i2")
    to_dicom = np.diag([-1, -1, 1, 1]) @ volume.affine
    orientation = io_orientation(volume.affine).astype(int)
    axes = orientation[:, 0]
    attributes: dict[str, str | list] = {
        "TYPESTRING": "3DIM_HEAD_FUNC" if functional else "3DIM_HEAD_ANAT",
        "SCENE_DATA": [VIEWS.index(view), 0, int(functional)],
        "ORIENT_SPECIFIC": [_ORIENTATIONS[axis, sense] for axis, sense in orientation],
        "ORIGIN": to_dicom[axes, 3].tolist(),
        "DELTA": (np.sign(to_dicom[axes, range(3)]) * volume.spacing_mm).tolist(),
        "IJK_TO_DICOM_REAL": to_dicom[:3].ravel().tolist(),
        "DATASET_RANK": [3, 1],
        "DATASET_DIMENSIONS": list(data.shape),
        "BRICK_TYPES": [1],
        "BRICK_FLOAT_FACS": [float(factor)],
        "BYTEORDER_STRING": "LSB_FIRST",
    }
    return "".join(map(_attribute, attributes, attributes.values())), shorts.tobytes("F")


def _attribute(name: str, value: str | list) -> str:
    if isinstance(value, str):
        kind, count, text = "string", len(value) + 1, f"'{value}~"
    else:
        kind = "float" if isinstance(value[0], float) else "integer"
        count, text = len(value), " ".join(f"{number:.9g}" for number in value)
    return f"\ntype = {kind}-attribute\nname = {name}\ncount = {count}\n{text}\n"
