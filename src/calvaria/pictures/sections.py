"""Cuts through a mesh of tetrahedra, with the outline of each element."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from PIL import Image, ImageDraw

_EDGES = np.array(list(combinations(range(4), 2)))
_OUTLINE_SHADE = 0.55


def mesh_sections(
    nodes_mm: np.ndarray,
    elements: np.ndarray,
    colours: np.ndarray,
    cuts: Sequence[tuple[int, float]],
    pixels_per_mm: float = 3.0,
) -> Image.Image:
    """Each cut (an axis and a place on it in mm) side by side. `colours` is (m, 3)."""
    low_mm, extent = nodes_mm.min(axis=0), np.ptp(nodes_mm, axis=0) * pixels_per_mm + 8
    planes = [np.delete(np.arange(3), axis) for axis, _ in cuts]
    lefts = np.cumsum([0] + [int(extent[across]) for across, _ in planes])
    image = Image.new("RGB", (lefts[-1], int(max(extent[up] for _, up in planes))))
    draw = ImageDraw.Draw(image)
    for (axis, place_mm), plane, left in zip(cuts, planes, lefts, strict=False):
        heights_mm = nodes_mm[:, axis] - place_mm
        n_above = (heights_mm > 0).view(np.uint8)[elements] @ np.ones(4, np.uint8)
        crossed = np.flatnonzero(n_above % 4)
        pixels = (nodes_mm - low_mm)[:, plane] * [pixels_per_mm, -pixels_per_mm]
        pixels += [left + 4, image.height - 4]
        polygons = _polygons(pixels[elements[crossed]], heights_mm[elements[crossed]])
        outlines = (colours[crossed] * _OUTLINE_SHADE).astype(int).tolist()
        for polygon, fill, line in zip(polygons, colours[crossed].tolist(), outlines, strict=True):
            draw.polygon(polygon, tuple(fill), tuple(line))
        draw.text((left + 6, 4), f"{'xyz'[axis]} = {place_mm:g} mm", "silver")
    return image


def _polygons(corners: np.ndarray, heights: np.ndarray) -> list[list[float]]:
    """Four points for each element, in order around its cut; a triangle repeats one."""
    order = np.argsort(heights, axis=1)
    corners = np.take_along_axis(corners, order[..., None], 1)
    heights = np.take_along_axis(heights, order, 1)
    # By how many corners lie below the plane: the edges that it crosses.
    crossings = _EDGES[np.array([(0, 1, 2, 2), (1, 2, 4, 3), (2, 4, 5, 5)])]
    ends = crossings[(heights <= 0).sum(axis=1) - 1]
    rows = np.arange(len(corners))[:, None]
    below, above = (heights[rows, ends[..., end]][..., None] for end in (0, 1))
    points = above * corners[rows, ends[..., 0]] - below * corners[rows, ends[..., 1]]
    return (points / (above - below)).reshape(-1, 8).tolist()
