"""Completing a measured PD with the artificial one, where its slab ends."""

import numpy as np

from calvaria.icv.from_pd import pd_brightness
from calvaria.image.volume import Volume


def complete_pd(
    measured: Volume, in_view: np.ndarray, artificial: Volume
) -> tuple[Volume, np.ndarray]:
    """The measured PD where it is in view and the artificial elsewhere, and where either is."""
    carried = artificial.data >= 0
    brightness = pd_brightness(artificial.data, carried)
    if in_view.any():
        np.copyto(brightness, pd_brightness(measured.data, in_view), where=in_view)
    return measured.with_data(brightness), in_view | carried
