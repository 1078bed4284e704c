"""The priors: each structure's share among the heads and their mirror images."""

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from calvaria.head.anatomy.priors import PRIOR_STEPS, PRIORS
from calvaria.head.anatomy.structures import Structure
from calvaria.image.filters import gauss
from calvaria.image.volume import Grid
from training.tissues.heads import FIRST_SLICE, FITTED_ON, Head, placed_head

# The reference's right half, from the neck to above the vertex.
GRID = Grid.spanning(np.array([[0.0, -130, -170], [100, 120, 110]]), 2.0)
CREDIT = "Fitted on whole-head label maps published with SynthSeg (Billot et al., Apache-2.0)."
_SIGMA_CELLS = 0.6


def counts_of(head: Head) -> np.ndarray:
    """How much of each structure both sides of a head put in each cell, (structures, x, y, z)."""
    cells_mm = GRID.to_world(np.moveaxis(np.indices(GRID.shape), 0, -1)).reshape(-1, 3)
    counts = np.zeros((len(Structure), len(cells_mm)), np.float32)
    for side in (1, -1):
        points_mm = head.from_reference(cells_mm * [side, 1, 1])
        indices = head.numbers.grid.to_indices(points_mm)
        # Each map is cropped to its head, so only below it is nothing known.
        known = np.flatnonzero(indices[:, 2] >= FIRST_SLICE)
        for offset in (-0.4, 0.4):
            found = ndimage.map_coordinates(
                head.structures, indices[known].T + offset, order=0, mode="nearest"
            )
            counts[found, known] += 1
    return np.stack([gauss(part.reshape(GRID.shape), _SIGMA_CELLS) for part in counts])


def prior_steps(counts: Iterable[np.ndarray]) -> np.ndarray:
    """The stored form of the priors. All are zero where no head reaches."""
    total = sum(counts, np.float32(0))
    shares = total / np.maximum(total.sum(axis=0), 1e-3)
    return np.rint(PRIOR_STEPS * np.sqrt(shares)).astype(np.uint8)


def main() -> None:
    steps = prior_steps(counts_of(placed_head(number)) for number in FITTED_ON)
    np.savez_compressed(PRIORS, format_version=1, credit=CREDIT, steps=steps, affine=GRID.affine)
