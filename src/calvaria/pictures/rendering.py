"""Shaded views of surfaces in AC-PC space, from behind, so that they show no face."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw
from scipy.spatial.transform import Rotation

from calvaria.mesh.surface import Surface, unit_vectors

_PIXELS = 448
_PIXELS_PER_MM = 1.7
# After this turn the viewer looks along +y: from behind, above and to the left.
_VIEW = Rotation.from_euler("zx", [25, 25], degrees=True).as_matrix()
_LIGHT = unit_vectors(np.array([-0.4, -1.0, 0.5]))


def from_behind(surfaces: Sequence[tuple[Surface, tuple[int, int, int]]]) -> Image.Image:
    """Each surface in its colour, side by side, to one scale."""
    image = Image.new("RGB", (_PIXELS * len(surfaces), _PIXELS))
    draw = ImageDraw.Draw(image)
    centre_mm = surfaces[0][0].vertices_mm.mean(axis=0)
    for tile, (surface, colour) in enumerate(surfaces):
        corners = ((surface.vertices_mm - centre_mm) @ _VIEW.T)[surface.faces]
        normals = unit_vectors(np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)))
        facing = np.flatnonzero(normals[:, 1] < 0)
        order = facing[np.argsort(-corners[facing, 0, 1])]
        pixels = corners[order][..., [0, 2]] * [_PIXELS_PER_MM, -_PIXELS_PER_MM]
        pixels += [(tile + 0.5) * _PIXELS, 0.47 * _PIXELS]
        shades = np.outer(0.2 + 0.8 * (normals[order] @ _LIGHT).clip(0), colour).astype(int)
        for triangle, shade in zip(pixels.reshape(-1, 6).tolist(), shades.tolist(), strict=True):
            draw.polygon(triangle, tuple(shade))
    return image
