"""Grey matter, white matter and CSF within the cavity, and the five-tissue label image."""

import numpy as np

from calvaria.head.brain import brain_mask
from calvaria.image.filters import lee
from calvaria.image.morphology import border, dilate, erode
from calvaria.image.volume import Volume, bounding_box
from calvaria.intensity.clustering import fcm, memberships
from calvaria.intensity.quantisation import assign_tissues, quantise
from calvaria.tissues import Tissue

# Differences of up to this share of white matter are noise to the Lee filter.
_NOISE = 0.1
# Dura and sinuses are as bright as cortex, and lie within this distance of the skull.
_MENINGES_MM = 6.0


def classify_cavity(
    t1: Volume,
    cavity: np.ndarray,
    *,
    stripped: np.ndarray | None = None,
    n_codes: int | None = None,
    pd: np.ndarray | None = None,
) -> np.ndarray:
    """Memberships of GM, WM and CSF, (3, x, y, z), that sum to 1 in the cavity and 0 outside.

    White matter is at 1 in `t1`. Meninges and sinuses count as CSF, as does all beyond a
    `stripped` brain. With `n_codes`, the T1 and any `pd` are quantised in place of FCM.
    """
    box = bounding_box(cavity, 1)
    spacing, inside = t1.spacing_mm, cavity[box]
    image = np.minimum(lee(t1.data[box], _NOISE, radius_mm=1.1, spacing_mm=spacing), 1.1)
    values = image[inside]
    # Zeros beyond the view would take a class of their own, and push grey matter into white.
    seen = inside & (t1.data[box] != 0)
    centroids = fcm(image[seen][:: np.count_nonzero(seen) // 100_000 + 1], 3).centroids
    # Partial volume draws the outer centroids inwards, which would thin the cortex from both
    # sides. The pure tissues lie deep within their classes.
    for index, member in ((0, image < centroids[:2].mean()), (2, image > centroids[1:].mean())):
        pure = erode(member & seen, max(1.5, spacing.min()), spacing_mm=spacing)
        if pure.any():
            centroids[index] = np.median(image[pure])
    csf, grey, white = memberships(values.clip(centroids[0], centroids[2]), centroids)
    if n_codes:
        quantised = quantise([image] if pd is None else [image, pd[box]], inside, n_codes=n_codes)
        labels = assign_tissues(quantised)[quantised.codes[inside] - 1]
        grey, white, csf = (labels == tissue for tissue in (Tissue.GM, Tissue.WM, Tissue.CSF))

    if stripped is None:
        tissue = image > centroids[:2].mean()
        deep = erode(inside, _MENINGES_MM, spacing_mm=spacing)
        brain = brain_mask(tissue, inside & ~border(inside), radius_mm=1.0, spacing_mm=spacing)
        # One voxel more gives the cortex its partial-volume rim back.
        is_brain = (deep | dilate(brain, max(1.0, spacing.min()), spacing_mm=spacing))[inside]
    else:
        is_brain = stripped[box][inside]
    shares = np.zeros((3, *cavity.shape), np.float32)
    classes = (grey * is_brain, white * is_brain, np.where(is_brain, csf, 1))
    for volume, share in zip(shares, classes, strict=True):
        volume[box][inside] = share
    return shares


def head_labels(
    shares: np.ndarray, cavity: np.ndarray, skull: np.ndarray, head: np.ndarray
) -> np.ndarray:
    """Labels in which 1 to 3 fill the cavity exactly, and bone covers its every face."""
    labels = head * np.uint8(Tissue.SOFT)
    labels[skull | border(~cavity)] = Tissue.BONE
    labels[cavity] = 1 + shares[:, cavity].argmax(axis=0)
    return labels
