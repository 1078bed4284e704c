"""The brain's regions: their volumes, and their sides in FreeSurfer's numbers."""

import numpy as np

from calvaria.head.anatomy.context import Anatomy
from calvaria.head.anatomy.labelling import Labelled
from calvaria.head.anatomy.structures import DEEP_GREY, FREESURFER, VENTRICLES, WHITE, Structure
from calvaria.image.filters import gauss
from calvaria.image.resampling import resample
from calvaria.image.volume import Grid, Volume, bounding_box

# The registration finds the midline to within this.
_MIDLINE_MM = 5.0
_N_SPREADINGS = 8


def regional_volumes_ml(labelled: Labelled, voxel_ml: float) -> dict[str, float]:
    """Cerebrum, cerebellum and brainstem add up to the brain."""
    sizes_ml = (
        np.bincount(labelled.structures[labelled.cavity], minlength=len(Structure)) * voxel_ml
    )
    cerebellum_ml = sizes_ml[Structure.CEREBELLAR_CORTEX] + sizes_ml[Structure.CEREBELLAR_WHITE]
    return {
        "cerebrum_ml": sizes_ml[: WHITE.stop].sum() - cerebellum_ml - sizes_ml[Structure.BRAINSTEM],
        "cerebellum_ml": cerebellum_ml,
        "brainstem_ml": sizes_ml[Structure.BRAINSTEM],
        "ventricles_ml": sizes_ml[VENTRICLES].sum(),
        "deep_grey_ml": sizes_ml[DEEP_GREY].sum(),
    }


def freesurfer_labels(labelled: Labelled, anatomy: Anatomy, grid: Grid) -> np.ndarray:
    """The cavity's structures with their sides, and 0 outside it. `grid` has 1 mm voxels."""
    lateral_mm = resample(Volume(anatomy.lateral_mm, anatomy.affine), grid, outside=None).data
    right = _right_side(labelled.structures, lateral_mm, labelled.cavity)
    numbers = np.zeros((len(Structure), 2), np.uint8)
    numbers[list(FREESURFER)] = list(FREESURFER.values())
    on_left, on_right = numbers.T[:, labelled.structures]
    return np.where(right, on_right, on_left) * labelled.cavity


def _right_side(structures: np.ndarray, lateral_mm: np.ndarray, cavity: np.ndarray) -> np.ndarray:
    """A gyrus that leans across the midline belongs to the side that its white matter is from."""
    right = lateral_mm > 0
    unsure = cavity & (abs(lateral_mm) < _MIDLINE_MM)
    if not unsure.any():
        return right
    box = bounding_box(unsure, 3)
    white, unsure = structures[box] == Structure.CEREBRAL_WHITE, unsure[box]
    votes = np.sign(lateral_mm[box]) * (white & ~unsure)
    for _ in range(_N_SPREADINGS):
        votes = np.where(unsure, gauss(votes, 1.0) * white, votes)
    # Cortex follows the nearest white matter, however weak that one's vote has become.
    votes = gauss(np.sign(votes), 1.5)
    follows = unsure & (white | (structures[box] == Structure.CORTEX)) & (votes != 0)
    right[box][follows] = votes[follows] > 0
    return right
