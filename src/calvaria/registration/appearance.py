"""How a reference head would look in a contrast that it was not scanned in.

Its PD says how much of each voxel gives signal, and its T1 which tissue that is. The
registration follows local correlation, so the order of the tissues' levels matters, and their
exact values do not.
"""

from typing import NamedTuple

import numpy as np

from calvaria.contrast import Contrast
from calvaria.image.distance import distance_to
from calvaria.image.volume import Volume
from calvaria.reference.folder import Reference


class _Signal(NamedTuple):
    """Typical levels relative to white matter. `scalp` is a gain on the T1."""

    csf: float
    grey: float
    scalp: float


_SIGNALS = {Contrast.T2W: _Signal(3.0, 1.45, 1.4), Contrast.FLAIR: _Signal(0.15, 1.3, 0.8)}
# Where CSF, grey and white matter lie in the histogram of a T1's brain.
_TISSUE_PERCENTILES = (1, 35, 85)
# All of the brain is at least this dense in protons.
_FULL_DENSITY_PERCENTILE = 15
# Between these distances from the brain, CSF gives way to bone and muscle.
_CSF_REACH_MM = (3.0, 7.0)


def reference_in(reference: Reference, contrast: Contrast) -> Volume:
    """The reference in a contrast, on its own grid. It is negative where it has no data."""
    if contrast.is_t1_weighted:
        return reference.t1
    if contrast is Contrast.PDW:
        return reference.pd
    t1, pd, brain = reference.t1.data, reference.pd.data, reference.brain_mask.data
    signal = _SIGNALS[contrast]
    t1_levels = np.percentile(t1[brain], _TISSUE_PERCENTILES)
    image = t1 * np.float32(signal.scalp / t1_levels[-1])

    from_brain_mm = distance_to(
        brain, spacing_mm=reference.t1.spacing_mm, limit_mm=_CSF_REACH_MM[1] + 1
    )
    near = (from_brain_mm < _CSF_REACH_MM[1]) & (t1 >= 0) & (pd >= 0)
    density = np.clip(pd[near] / np.percentile(pd[brain], _FULL_DENSITY_PERCENTILE), 1e-3, 1)
    cavity = density * np.interp(t1[near] / density, t1_levels, [signal.csf, signal.grey, 1])
    image[near] += np.interp(from_brain_mm[near], _CSF_REACH_MM, [1, 0]) * (cavity - image[near])
    return reference.t1.with_data(image)
