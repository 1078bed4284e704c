"""Mosaics of sagittal, coronal and axial slices through AC-PC space."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw
from skimage.measure import find_contours

from calvaria.image.resampling import sample
from calvaria.image.volume import Grid, Volume
from calvaria.mesh.filling import inside_fraction
from calvaria.mesh.surface import Surface

Colour = tuple[int, int, int]
# For each tile, the axis to cut across and the place along it in mm.
Cuts = tuple[tuple[int, int], ...]

THREE_PLANES: Cuts = ((0, 4), (1, -12), (2, 12))
NINE_PLANES: Cuts = (*THREE_PLANES, (0, -30), (1, 14), (2, -24), (0, 30), (1, -55), (2, 45))
_CENTRE_MM = np.array([0, -17, 8])
_TILE_MM = 224
_ZOOM = 2
_COLUMNS = 3


@dataclass(frozen=True, eq=False)
class Mosaic:
    """Slices at 1 mm. Right is on the right, and the face points right or up."""

    cuts: Cuts

    def points_mm(self) -> np.ndarray:
        """Where each pixel lies, (rows, columns, 3)."""
        grids = [_tile_grid(*cut) for cut in self.cuts]
        steps = [np.indices(grid.shape, np.float32) for grid in grids]
        parts = [
            self._laid_out(
                [at[n] + float(grid.affine[n, 3]) for at, grid in zip(steps, grids, strict=True)]
            )
            for n in range(3)
        ]
        # One block for each coordinate is what `sample` reads without a copy.
        return np.moveaxis(np.array(parts, order="C"), 0, -1)

    def sections(self, surface: Surface) -> np.ndarray:
        """The share of each pixel that lies inside a closed surface."""
        return self._laid_out(
            [inside_fraction(surface, _tile_grid(*cut)).data for cut in self.cuts]
        )

    @staticmethod
    def grey(values: np.ndarray, white: float) -> np.ndarray:
        """Colours from 0 to 255, (rows, columns, 3)."""
        return np.stack([(values / np.float32(white)).clip(0, 1) * 255] * 3, axis=2)

    def picture(
        self, rgb: np.ndarray, outlines: Mapping[Colour, np.ndarray] | None = None
    ) -> Image.Image:
        """The colours enlarged, under the half-level of each array in `outlines`."""
        image = Image.fromarray(rgb.astype(np.uint8))
        image = image.resize((_ZOOM * image.width, _ZOOM * image.height), Image.Resampling.BILINEAR)
        draw = ImageDraw.Draw(image)
        for colour, shape in (outlines or {}).items():
            for contour in find_contours(shape, 0.5):
                draw.line(((contour[:, ::-1] + 0.5) * _ZOOM).ravel().tolist(), fill=colour, width=2)
        for tile, (axis, place_mm) in enumerate(self.cuts):
            row, column = divmod(tile, _COLUMNS)
            label = f"{'xyz'[axis]} = {place_mm} mm" + ("   left is left" if axis else "")
            draw.text((column * _TILE_MM * _ZOOM + 6, row * _TILE_MM * _ZOOM + 4), label, "silver")
        return image

    def _laid_out(self, slabs: list[np.ndarray]) -> np.ndarray:
        cuts = zip(slabs, self.cuts, strict=True)
        tiles = [slab.squeeze(axis).swapaxes(0, 1)[::-1] for slab, (axis, _) in cuts]
        return np.vstack(
            [np.hstack(tiles[n : n + _COLUMNS]) for n in range(0, len(tiles), _COLUMNS)]
        )


def values_at(volume: Volume, points_mm: np.ndarray) -> np.ndarray:
    """The volume at each pixel's point, and 0 beyond it."""
    return sample(volume, points_mm, extend=False)


def _tile_grid(axis: int, place_mm: int) -> Grid:
    corners_mm = np.array([_CENTRE_MM - _TILE_MM // 2, _CENTRE_MM + _TILE_MM // 2 - 1])
    corners_mm[:, axis] = place_mm
    return Grid.spanning(corners_mm, 1.0)
