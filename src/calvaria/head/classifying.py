"""Bringing a scan's other images to the grid on which its tissues are classified."""

import numpy as np

from calvaria.head.tissues import classify_cavity
from calvaria.image.resampling import resample
from calvaria.image.volume import Volume
from calvaria.registration.alignment import Alignment

# A PD that covers less of the cavity than this is left out.
_WHOLE_CAVITY = 0.995


def classify_scan(
    t1: Volume,
    cavity: np.ndarray,
    alignment: Alignment,
    stripped: Volume | None,
    pd: Volume | None,
    pd_in_view: Volume | None,
    classifier: str,
    n_codes: int,
) -> np.ndarray:
    """`classify_cavity` by "fcm" or "vq". The PD is in AC-PC space, the rest in the scanner's."""
    brain = None if stripped is None else resample(stripped, t1.grid).data > 0.5
    if classifier == "fcm":
        return classify_cavity(t1, cavity, stripped=brain)
    second = None
    if pd is not None and pd_in_view is not None:
        covered = resample(alignment.in_scanner(pd_in_view), t1.grid).data[cavity] > 0.5
        if covered.mean() > _WHOLE_CAVITY:
            second = resample(alignment.in_scanner(pd), t1.grid).data
    return classify_cavity(t1, cavity, stripped=brain, n_codes=n_codes, pd=second)
