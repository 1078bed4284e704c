"""Fiducials on slices, and electrodes from above. Neither shows a face."""

import numpy as np
from PIL import Image, ImageDraw

from calvaria.image.volume import Volume
from calvaria.pictures.slices import Mosaic, values_at

_PIXELS = 336
_SLICE_MM = 84.0
# The slices through the ears lie this far beneath the skin, where the concha shows.
_BENEATH_MM = 4.0
_CAP_PIXELS_PER_MM = 1.45
_LABELLED = ("Fpz", "Fz", "Cz", "Pz", "Oz", "T7", "C3", "C4", "T8")
_RED, _BLUE = (255, 70, 70), (0, 210, 255)


def montage_picture(
    scan: Volume, white: float, fiducials_mm: np.ndarray, electrodes_mm: dict[str, np.ndarray]
) -> Image.Image:
    """Sagittal slices at LPA, nasion and RPA, and the cap. All is in AC-PC space."""
    image = Image.new("RGB", (4 * _PIXELS, _PIXELS))
    draw, middle = ImageDraw.Draw(image), _PIXELS / 2
    steps_mm = np.linspace(-_SLICE_MM / 2, _SLICE_MM / 2, _PIXELS)
    down, forwards = np.meshgrid(steps_mm, steps_mm, indexing="ij")
    for tile, name in enumerate(("LPA", "Nasion", "RPA")):
        offsets_mm = np.dstack([np.full_like(down, (1 - tile) * _BENEATH_MM), forwards, -down])
        rgb = Mosaic.grey(values_at(scan, fiducials_mm[tile] + offsets_mm), white)
        image.paste(Image.fromarray(rgb.astype(np.uint8)), (tile * _PIXELS, 0))
        _dot(draw, tile * _PIXELS + middle, middle, 4, _RED)
        draw.text((tile * _PIXELS + 6, 4), name, "silver")
    centre_mm = (electrodes_mm["Fpz"] + electrodes_mm["Oz"]) / 2
    for name, point_mm in electrodes_mm.items():
        x, y, _ = (point_mm - centre_mm) * _CAP_PIXELS_PER_MM
        _dot(draw, 3 * _PIXELS + middle + x, middle - y, 1.5, _BLUE)
        if name in _LABELLED:
            draw.text((3 * _PIXELS + middle + x + 3, middle - y), name, "white")
    return image


def _dot(draw: ImageDraw.ImageDraw, x: float, y: float, radius: float, colour: tuple) -> None:
    draw.ellipse((x - radius, y - radius, x + radius, y + radius), colour)
