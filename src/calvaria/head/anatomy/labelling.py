"""From probabilities to labels that agree with the cavity, the skull's shell and the outline."""

from dataclasses import dataclass

import numpy as np

from calvaria.head.anatomy.structures import (
    BIDS,
    BONE,
    FLUID,
    GREY,
    SIMNIBS,
    SOFT,
    WHITE,
    Structure,
    among,
)
from calvaria.head.anatomy.voxels import VoxelClassifier, softmax
from calvaria.image.components import label_components, large_components
from calvaria.image.morphology import border
from calvaria.image.resampling import coverage, resample
from calvaria.image.volume import Volume, bounding_box
from calvaria.tissues import Tissue

_CAVITY_GROUPS = (GREY, WHITE, FLUID)
# What a voxel outside the cavity may be. Compact bone stands for both kinds.
_OUTSIDE = np.array(
    [
        Structure.COMPACT,
        Structure.SCALP,
        Structure.AIR,
        Structure.EYE,
        Structure.MUSCLE,
        Structure.BLOOD,
        Structure.CSF,
        Structure.BRAINSTEM,
    ],
    np.uint8,
)
# Smaller pieces, as a share of the largest, are noise.
_LEAST_BONE, _LEAST_EYE = 2e-4, 0.2


@dataclass(frozen=True, eq=False)
class Labelled:
    """Each voxel's `Structure`, and the `shares` (3, x, y, z) of GM, WM and CSF in the `cavity`."""

    structures: np.ndarray
    shares: np.ndarray
    cavity: np.ndarray

    @property
    def nine_tissues(self) -> np.ndarray:
        """In SimNIBS's numbers."""
        return SIMNIBS[self.structures]

    @property
    def five_tissues(self) -> np.ndarray:
        """In the numbers of BIDS. Vessels and the spinal canal outside the cavity are soft."""
        labels = BIDS[self.structures]
        labels[(self.structures <= Structure.BLOOD) & ~self.cavity] = Tissue.SOFT
        return labels


def label_cavity(
    classifier: VoxelClassifier,
    cavity: np.ndarray,
    *,
    shares: np.ndarray | None = None,
    may_be_brain: np.ndarray | None = None,
) -> Labelled:
    """Label the `cavity`, a mask on the grid of the classifier's T1. All else is left as air.

    Another classifier's `shares` replace the model's, which then only names the structures.
    The cavity beyond `may_be_brain` is CSF.
    """
    structures = np.full(cavity.shape, Structure.AIR, np.uint8)
    given, flat = shares is not None, structures.reshape(-1)
    shares = np.zeros((3, *cavity.shape), np.float32) if shares is None else shares
    flat_shares = shares.reshape(3, -1)

    def label(voxels: np.ndarray, logits: np.ndarray) -> None:
        chances = softmax(logits[: Structure.AIR])
        # Bone within the cavity is a dark place, which can only be fluid.
        chances[Structure.CSF] += chances[BONE].sum(axis=0)
        chances[: FLUID.stop] /= chances[: FLUID.stop].sum(axis=0)
        if given:
            own = flat_shares[:, voxels]
        else:
            own = np.stack([chances[group].sum(axis=0) for group in _CAVITY_GROUPS])
            if may_be_brain is not None:
                own[:, ~may_be_brain.take(voxels)] = [[0], [0], [1]]
            flat_shares[:, voxels] = own
        tissue = 1 + own.argmax(axis=0).astype(np.uint8)
        allowed = BIDS[: FLUID.stop, None] == tissue
        flat[voxels] = (chances[: FLUID.stop] * allowed).argmax(axis=0)

    classifier.visit(cavity, label)
    return Labelled(structures, shares, cavity)


def with_surroundings(
    brain: Labelled, classifier: VoxelClassifier, skull: np.ndarray, head: np.ndarray
) -> Labelled:
    """Add the labels of the `head` around the cavity. `skull` is the inside of the outer table.

    Bone covers every face of the cavity, but where the spinal canal leaves it.
    """
    anatomy, grid, cavity = classifier.anatomy, classifier.t1.grid, brain.cavity
    may_be_canal = resample(Volume(anatomy.canal, anatomy.affine), grid).data > 0.5
    lining = border(~cavity)
    structures = np.where(head, np.uint8(Structure.SCALP), np.uint8(Structure.AIR))
    bone_kinds = np.full(cavity.shape, Structure.COMPACT, np.uint8)

    def label(voxels: np.ndarray, logits: np.ndarray) -> None:
        chances, in_canal = softmax(logits), may_be_canal.take(voxels)
        fluid = chances[FLUID.start : Structure.BLOOD].sum(axis=0)
        brain = chances[: WHITE.stop].sum(axis=0)
        options = chances[_OUTSIDE]
        options[0] += chances[Structure.SPONGY]
        options[1] += (fluid + brain) * ~in_canal
        options[-2:] = fluid * in_canal, brain * in_canal
        structures.reshape(-1)[voxels] = _OUTSIDE[options.argmax(axis=0)]
        soft = chances[SOFT].sum(axis=0) * skull.take(voxels)  # As bright as marrow.
        spongy = (
            chances[Structure.SPONGY] + soft / 2 > chances[Structure.COMPACT] + fluid + soft / 4
        )
        bone_kinds.reshape(-1)[voxels] += spongy

    classifier.visit((head | skull) & ~cavity & coverage(anatomy.grid, grid), label)
    canal = _spinal_canal(may_be_canal & (structures <= Structure.CSF), lining)
    bone = large_components((structures == Structure.COMPACT) | lining, _LEAST_BONE) & ~lining
    bone = (bone | lining | (skull & (structures != Structure.AIR))) & ~canal
    eyes = structures == Structure.EYE
    strays = (eyes & ~large_components(eyes, _LEAST_EYE)) | among(structures, BONE)
    structures[strays | ((structures <= Structure.CSF) & ~canal)] = Structure.SCALP
    np.copyto(structures, bone_kinds, where=bone)
    np.copyto(structures, brain.structures, where=cavity)
    return Labelled(structures, brain.shares, cavity)


def _spinal_canal(candidates: np.ndarray, lining: np.ndarray) -> np.ndarray:
    """The largest piece of cord and CSF that leaves the cavity."""
    canal, box = np.zeros_like(candidates), bounding_box(candidates)
    if (candidates[box] & lining[box]).any():
        pieces = label_components(candidates[box], connectivity=6)
        leaving = np.unique(pieces[lining[box] & candidates[box]])
        canal[box] = pieces == leaving[np.bincount(pieces.ravel())[leaving].argmax()]
    return canal
