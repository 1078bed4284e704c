"""Leaks: nodes where current could pass the skull, although the labels have no opening there.

Linear elements conduct through a single shared node. An opening is where two voxels share
a face; voxels that meet at an edge or a corner are a flaw of the grid, and are kept apart.
"""

from dataclasses import dataclass

import numpy as np

from calvaria import tissues
from calvaria.image.morphology import dilate
from calvaria.tetra.elements import volumes_mm3
from calvaria.tetra.field import LabelField

INNER = [row.simnibs for row in (tissues.WHITE, tissues.GREY, tissues.CSF)]
OUTER = [row.simnibs for row in (tissues.SCALP, tissues.EYES, tissues.MUSCLE)]
BONE = [row.simnibs for row in (tissues.BONE, tissues.COMPACT, tissues.SPONGY)]
# How far from an opening's voxels a shared node may lie; more if the voxels are larger.
_OPENING_REACH_MM = 2.0
_SEARCH_VOXELS = 4
_MOST_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Barrier:
    """Two sets of tissues, as flags, and the voxels near which they may meet."""

    inner: np.ndarray
    outer: np.ndarray
    openings: np.ndarray

    def leaks(
        self, nodes_mm: np.ndarray, elements: np.ndarray, labels: np.ndarray, field: LabelField
    ) -> np.ndarray:
        """The nodes that the two sets share elsewhere."""
        within, without = np.zeros((2, len(nodes_mm)), bool)
        within[elements[self.inner[labels]]] = without[elements[self.outer[labels]]] = True
        shared = np.flatnonzero(within & without)
        return shared[~self.openings[field.nearest_voxels(nodes_mm[shared])]]


def barriers(field: LabelField) -> list[Barrier]:
    """Against soft tissue: brain and CSF; and blood and lesions, which could bridge to them."""
    inner, outer, bone = (np.isin(field.numbers, numbers) for numbers in (INNER, OUTER, BONE))
    further = ~(inner | outer | bone) & (field.numbers > 0)
    found, soft = [], field.mask_of(outer)
    reach_mm = max(_OPENING_REACH_MM, 1.5 * field.spacing_mm.max())
    for flags in (inner, further):
        if flags.any() and outer.any():
            contact = touching(field.mask_of(flags), soft)
            openings = dilate(contact, reach_mm, spacing_mm=field.spacing_mm)
            found.append(Barrier(flags, outer, openings))
    return found


def touching(one: np.ndarray, two: np.ndarray) -> np.ndarray:
    """The voxels of either mask that share a face with the other."""
    contact = np.zeros(one.shape, bool)
    for axis in range(3):
        a, b, marks = (np.moveaxis(mask, axis, 0) for mask in (one, two, contact))
        meet = a[1:] & b[:-1] | a[:-1] & b[1:]
        marks[1:] |= meet
        marks[:-1] |= meet
    return contact


def seal(
    nodes_mm: np.ndarray,
    elements: np.ndarray,
    labels: np.ndarray,
    field: LabelField,
    walls: list[Barrier],
) -> None:
    """At each leak, the smaller side becomes what parts the two in the labels."""
    for _ in range(_MOST_ROUNDS):
        sealed = True
        for wall in walls:
            leaks = wall.leaks(nodes_mm, elements, labels, field)
            if len(leaks):
                sealed = False
                _plug(nodes_mm, elements, labels, field, wall, leaks)
        if sealed:
            return


def _plug(
    nodes_mm: np.ndarray,
    elements: np.ndarray,
    labels: np.ndarray,
    field: LabelField,
    wall: Barrier,
    leaks: np.ndarray,
) -> None:
    number = np.full(len(nodes_mm), -1, np.int32)
    number[leaks] = np.arange(len(leaks))
    beside, corner = np.nonzero((number >= 0)[elements])
    leak = number[elements[beside, corner]]
    side = wall.outer[labels[beside]].astype(int) - wall.inner[labels[beside]]
    excess = np.bincount(leak, side * volumes_mm3(nodes_mm, elements[beside]))
    yielding = side == np.where(excess > 0, -1, 1)[leak]
    parting = _nearest_tissue(nodes_mm[leaks], field, ~(wall.inner | wall.outer))
    labels[beside[yielding]] = parting[leak[yielding]]


def _nearest_tissue(points_mm: np.ndarray, field: LabelField, flags: np.ndarray) -> np.ndarray:
    """The flagged tissue nearest to each point, or the background if none is near."""
    steps = np.indices((2 * _SEARCH_VOXELS + 1,) * 3).reshape(3, -1).T - _SEARCH_VOXELS
    steps_mm = steps @ field.to_frame.T
    found, waiting = np.zeros(len(points_mm), np.uint16), np.arange(len(points_mm))
    for step_mm in steps_mm[np.argsort(np.linalg.norm(steps_mm, axis=1), kind="stable")]:
        there = field.tissues[field.nearest_voxels(points_mm[waiting] + step_mm)]
        found[waiting[flags[there]]] = there[flags[there]]
        waiting = waiting[~flags[there]]
        if not len(waiting):
            break
    return found
