"""Bringing a scan's other images to the grid on which its tissues are classified."""

import numpy as np

from calvaria.head.anatomy.labelling import Labelled, label_cavity
from calvaria.head.anatomy.voxels import VoxelClassifier
from calvaria.head.tissues import classify_cavity
from calvaria.image.resampling import resample
from calvaria.image.volume import Volume
from calvaria.registration.alignment import Alignment

# A PD that covers less of the cavity than this is left out.
_WHOLE_CAVITY = 0.995


def label_scan(
    voxels: VoxelClassifier,
    cavity: np.ndarray,
    alignment: Alignment,
    stripped: Volume | None,
    pd: Volume | None,
    pd_in_view: Volume | None,
    classifier: str,
    n_codes: int,
    *,
    in_view: np.ndarray | None = None,
) -> Labelled:
    """The cavity's structures, whose tissues are by "model", "fcm" or "vq"."""
    t1 = voxels.t1
    if classifier != "model":
        shares = classify_scan(t1, cavity, alignment, stripped, pd, pd_in_view, classifier, n_codes)
        return label_cavity(voxels, cavity, shares)
    # Where nothing was measured, the model would give its priors for a brain.
    may_be_brain = t1.data != 0 if in_view is None else in_view & (t1.data != 0)
    if stripped is not None:
        may_be_brain &= resample(stripped, t1.grid).data > 0.5
    shares = classify_cavity(t1, cavity, stripped=may_be_brain)
    return label_cavity(voxels, cavity, shares, revised=may_be_brain)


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
    """`classify_cavity` by "vq", else by FCM. The PD is in AC-PC space, the rest the scanner's."""
    brain = None if stripped is None else resample(stripped, t1.grid).data > 0.5
    if classifier != "vq":
        return classify_cavity(t1, cavity, stripped=brain)
    second = None
    if pd is not None and pd_in_view is not None:
        covered = resample(alignment.in_scanner(pd_in_view), t1.grid).data[cavity] > 0.5
        if covered.mean() > _WHOLE_CAVITY:
            second = resample(alignment.in_scanner(pd), t1.grid).data
    return classify_cavity(t1, cavity, stripped=brain, n_codes=n_codes, pd=second)
