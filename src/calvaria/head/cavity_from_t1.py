"""The cavity from a T1 alone, with no atlas: the fall-back when registration fails."""

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.head.brain import brain_mask, peel
from calvaria.head.skull_scripts import estimate_inner_skull
from calvaria.icv.skull_base import cut_below_cerebellum
from calvaria.image.components import largest_component
from calvaria.image.volume import Volume
from calvaria.intensity.clustering import isodata_centroids


def icv_from_t1(t1: Volume) -> np.ndarray:
    """PEELING, GEN_BRAIN and EISS on a bias-corrected T1 on the 1 mm AC-PC grid."""
    peeled = peel(t1)
    if not peeled.any():
        raise CalvariaError("No brain could be peeled from the scan. Check that it is T1-weighted.")
    dark, grey, _ = isodata_centroids(t1.data[peeled][::10], 3)
    brain = brain_mask(t1.data > (dark + grey) / 2, peeled)
    return largest_component(cut_below_cerebellum(estimate_inner_skull(t1, brain, (dark, grey))))
