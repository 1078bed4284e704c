"""The standard deviation of a volume, from the scales that the model gives along the boundary."""

from pathlib import Path

import numpy as np

from calvaria.boundary.result import Boundary

CALIBRATION_FILE = "error_bar.npz"


def expected_error(boundary: Boundary) -> tuple[float, float]:
    """The area in mm² that the model placed within the view, and its mean regional scale in mm."""
    areas_mm2 = boundary.areas_mm2 * (boundary.in_view & ~boundary.at_foramen)
    area_mm2 = float(areas_mm2.sum())
    return area_mm2, float((areas_mm2 * boundary.regional_scale_mm).sum() / max(area_mm2, 1))


def volume_sd_ml(boundary: Boundary) -> float:
    """For the volume within the field of view.

    Regions err together only in part, and more so the worse the image is. A fitted power of the
    mean scale allows for both.
    """
    area_mm2, scale_mm = expected_error(boundary)
    with np.load(Path(__file__).with_name(CALIBRATION_FILE)) as calibration:
        return float(area_mm2 * calibration["factor"] * scale_mm ** calibration["power"] / 1000)
