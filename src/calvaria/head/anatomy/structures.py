"""What the model tells apart, and the tissue and FreeSurfer numbers of each structure."""

from enum import IntEnum

import numpy as np

from calvaria import tissues


class Structure(IntEnum):
    """The model's classes. Those of one tissue are adjacent, and the cavity's come first."""

    CORTEX = 0
    CEREBELLAR_CORTEX = 1
    HIPPOCAMPUS = 2
    AMYGDALA = 3
    THALAMUS = 4
    CAUDATE = 5
    PUTAMEN = 6
    PALLIDUM = 7
    ACCUMBENS = 8
    CEREBRAL_WHITE = 9
    CEREBELLAR_WHITE = 10
    VENTRAL_DIENCEPHALON = 11
    BRAINSTEM = 12  # With the spinal cord.
    LATERAL_VENTRICLE = 13
    TEMPORAL_HORN = 14
    THIRD_VENTRICLE = 15
    FOURTH_VENTRICLE = 16
    CSF = 17
    BLOOD = 18
    COMPACT = 19
    SPONGY = 20
    SCALP = 21
    EYE = 22
    MUSCLE = 23
    AIR = 24


def _span(first: Structure, last: Structure) -> slice:
    return slice(first, last + 1)


GREY = _span(Structure.CORTEX, Structure.ACCUMBENS)
WHITE = _span(Structure.CEREBRAL_WHITE, Structure.BRAINSTEM)
FLUID = _span(Structure.LATERAL_VENTRICLE, Structure.BLOOD)
BONE = _span(Structure.COMPACT, Structure.SPONGY)
SOFT = _span(Structure.SCALP, Structure.MUSCLE)
DEEP_GREY = _span(Structure.THALAMUS, Structure.ACCUMBENS)
VENTRICLES = _span(Structure.LATERAL_VENTRICLE, Structure.FOURTH_VENTRICLE)

# Left and right, as in FreeSurferColorLUT.
FREESURFER = {
    Structure.CORTEX: (3, 42),
    Structure.CEREBELLAR_CORTEX: (8, 47),
    Structure.HIPPOCAMPUS: (17, 53),
    Structure.AMYGDALA: (18, 54),
    Structure.THALAMUS: (10, 49),
    Structure.CAUDATE: (11, 50),
    Structure.PUTAMEN: (12, 51),
    Structure.PALLIDUM: (13, 52),
    Structure.ACCUMBENS: (26, 58),
    Structure.CEREBRAL_WHITE: (2, 41),
    Structure.CEREBELLAR_WHITE: (7, 46),
    Structure.VENTRAL_DIENCEPHALON: (28, 60),
    Structure.BRAINSTEM: (16, 16),
    Structure.LATERAL_VENTRICLE: (4, 43),
    Structure.TEMPORAL_HORN: (5, 44),
    Structure.THIRD_VENTRICLE: (14, 14),
    Structure.FOURTH_VENTRICLE: (15, 15),
    Structure.CSF: (24, 24),
    Structure.BLOOD: (24, 24),
}

_ROWS: list[tuple[slice | Structure, tissues.TissueClass]] = [
    (GREY, tissues.GREY),
    (WHITE, tissues.WHITE),
    (_span(Structure.LATERAL_VENTRICLE, Structure.CSF), tissues.CSF),
    (Structure.BLOOD, tissues.BLOOD),
    (Structure.COMPACT, tissues.COMPACT),
    (Structure.SPONGY, tissues.SPONGY),
    (Structure.SCALP, tissues.SCALP),
    (Structure.EYE, tissues.EYES),
    (Structure.MUSCLE, tissues.MUSCLE),
]
# Each structure's tissue, by its number in SimNIBS and in BIDS.
SIMNIBS, BIDS = np.zeros((2, len(Structure)), np.uint8)
for _structures, _row in _ROWS:
    SIMNIBS[_structures], BIDS[_structures] = _row.simnibs, _row.bids


def among(structures: np.ndarray, group: slice) -> np.ndarray:
    """Which of `structures` belong to a group such as `BONE`."""
    return (structures >= np.uint8(group.start)) & (structures < np.uint8(group.stop))
