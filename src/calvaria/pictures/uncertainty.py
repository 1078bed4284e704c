"""An outline that is coloured by how unsure its place is."""

from itertools import pairwise

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial import KDTree
from skimage.measure import find_contours

_SCALES_MM = (0.25, 0.6, 1.2)
# Blue, yellow and red stay apart for the colour-blind.
_COLOURS = np.array([(40, 190, 255), (255, 225, 60), (255, 40, 40)])


def draw_uncertain_outline(
    image: Image.Image,
    shape: np.ndarray,
    points_mm: np.ndarray,
    vertices_mm: np.ndarray,
    scales_mm: np.ndarray,
) -> None:
    """Draw the half-level of a mosaic's `shape`, whose pixels lie at `points_mm`, on its picture.

    Each piece takes the colour of the nearest vertex's scale. A key goes in the lower left.
    """
    draw, nearest, zoom = ImageDraw.Draw(image), KDTree(vertices_mm), image.width / shape.shape[1]
    for contour in find_contours(shape, 0.5):
        own_mm = scales_mm[nearest.query(points_mm[*np.rint(contour).astype(int).T])[1]]
        corners = ((contour[:, ::-1] + 0.5) * zoom).tolist()
        for (first, last), colour in zip(pairwise(corners), _colours(own_mm), strict=False):
            draw.line([*first, *last], fill=colour, width=2)
    for n, (scale_mm, colour) in enumerate(zip(_SCALES_MM, _colours(_SCALES_MM), strict=True)):
        draw.text((6 + 60 * n, image.height - 16), f"± {scale_mm:g} mm", colour)


def _colours(scales_mm: np.ndarray | tuple[float, ...]) -> list[tuple[int, ...]]:
    channels = [np.interp(scales_mm, _SCALES_MM, levels).astype(int) for levels in _COLOURS.T]
    return list(map(tuple, np.transpose(channels).tolist()))
