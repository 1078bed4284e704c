"""Which contrast an image looks like, from the order of its tissues' intensities."""

from dataclasses import dataclass

import numpy as np

from calvaria.contrast import Contrast
from calvaria.image.morphology import erode
from calvaria.image.volume import Volume

# This far inside the brain there is no bone or scalp, even when the alignment is rough.
_DEEP_MM = 12.0
# The straight sinus and the deep veins: left to right, back to front, bottom to top, from the AC.
_VEINS_MM = np.array([[-6, -120, -25], [6, -30, 25]])
_CLEAR_OF_MARROW_MM = 5.0
_ENHANCED_VEINS = 1.55
# Midway between the flattest T1w and the flattest FLAIR, under an affine fit of the reference.
_LEAST_T1_CONTRAST = -0.045
# No T1w has so short a dark tail, whereas a PDw may have white matter as bright as grey.
_NO_DARK_CSF = 0.7


@dataclass(frozen=True)
class Tails:
    """The `dark` and `bright` ends of the deep brain's histogram, over its median.

    CSF makes a long dark tail in a T1w or FLAIR, a long bright one in a T2w, and none in a PDw.
    The ranges overlap, so that a scan between two contrasts may be declared as either.
    """

    dark: float
    bright: float

    @classmethod
    def of(cls, scan: Volume, brain: np.ndarray) -> "Tails":
        """`brain` marks the part of the brain that is in view."""
        values = scan.data[erode(brain, _DEEP_MM, spacing_mm=scan.spacing_mm)]
        dark, median, bright = np.percentile(values, [1, 50, 98]) if values.size else (0, 0, 0)
        return cls(float(dark / median), float(bright / median)) if median > 0 else cls(0, 0)

    @property
    def fits_t2(self) -> bool:
        # A FLAIR's oedema is bright too, but its CSF is darker by more.
        return self.bright > 1.6 and self.dark * self.bright > 0.9

    @property
    def fits_pd(self) -> bool:
        return self.dark > 0.5 and self.bright < 1.9

    @property
    def fits_flair(self) -> bool:
        return self.dark < 0.65 and self.dark * self.bright < 1.1


def recognise_contrast(
    scan: Volume, brain: np.ndarray, white_grey_contrast: float, declared: Contrast
) -> Contrast:
    """The `declared` contrast if a scan in AC-PC space fits it, and else the one that it fits.

    `white_grey_contrast` is positive if white matter is brighter than cortex. Unless a T1w is
    declared, measure it under the affine fit: a fluid finds the contrast that it looks for.
    """
    tails = Tails.of(scan, brain)
    if declared is Contrast.PDW and tails.fits_pd and tails.dark > _NO_DARK_CSF:
        return declared
    if white_grey_contrast >= (0 if declared is Contrast.T1W else _LEAST_T1_CONTRAST):
        if declared in (Contrast.UNIT1, Contrast.GADOLINIUM):
            return declared
        return Contrast.GADOLINIUM if _has_enhanced_veins(scan, brain) else Contrast.T1W
    fitting = {
        Contrast.T2W: tails.fits_t2,
        Contrast.PDW: tails.fits_pd,
        Contrast.FLAIR: tails.fits_flair,
    }
    if fitting.get(declared):
        return declared
    return next((contrast for contrast, fits in fitting.items() if fits), Contrast.T2W)


def _has_enhanced_veins(scan: Volume, brain: np.ndarray) -> bool:
    inside = erode(brain, _CLEAR_OF_MARROW_MM, spacing_mm=scan.spacing_mm)
    values, points_mm = scan.data[inside], scan.grid.to_world(np.argwhere(inside))
    veins = values[((points_mm >= _VEINS_MM[0]) & (points_mm <= _VEINS_MM[1])).all(axis=1)]
    return bool(
        veins.size and np.percentile(veins, 99) > _ENHANCED_VEINS * np.percentile(values, 75)
    )
