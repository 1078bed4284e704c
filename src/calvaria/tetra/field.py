"""A label image as a function of position.

A tissue's share of a point is the trilinear interpolation of its mask, and the point belongs
to the tissue with the largest. That keeps a sheet of one voxel, which a blur would erase.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calvaria._compute import inline
from calvaria.image.volume import Volume, bounding_box, canonical
from calvaria.mesh.vectors import Vector, dot, row

# The tissues of the eight voxels around a point, and their weights.
Cell = tuple[tuple[int, ...], tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class LabelField:
    """Labels in a frame of their own, in mm, that is turned to follow the voxels' axes.

    `tissues` holds indices into `numbers`, the image's labels, of which the first is 0. It has
    a rim of background. `to_frame` (3, 3) takes voxel indices into the frame, and the rigid
    `to_world` (4, 4) takes the frame to RAS.
    """

    tissues: np.ndarray
    numbers: np.ndarray
    to_frame: np.ndarray
    to_world: np.ndarray

    @classmethod
    def of(cls, labels: Volume) -> "LabelField":
        labels = canonical(labels)
        labels = labels.crop(bounding_box(labels.data > 0))
        if np.linalg.det(labels.affine) < 0:
            labels = labels.crop((slice(None, None, -1), slice(None), slice(None)))
        numbers = np.union1d(np.flatnonzero(np.bincount(labels.data.ravel())), 0).astype(np.int32)
        tissues = np.pad(np.searchsorted(numbers, labels.data).astype(np.uint16), 1)
        rotation, to_frame = np.linalg.qr(labels.affine[:3, :3])
        signs = np.sign(np.diag(to_frame))
        to_world = np.eye(4)
        to_world[:3, :3], to_world[:3, 3] = rotation * signs, labels.grid.to_world(-np.ones(3))
        return cls(tissues, numbers, to_frame * signs[:, None], to_world)

    @property
    def to_index(self) -> np.ndarray:
        return np.ascontiguousarray(np.linalg.inv(self.to_frame))

    @property
    def spacing_mm(self) -> np.ndarray:
        return np.linalg.norm(self.to_frame, axis=0)

    @cached_property
    def volumes_mm3(self) -> np.ndarray:
        """Of each tissue, the background first."""
        return np.bincount(self.tissues.ravel()) * np.linalg.det(self.to_frame)

    def mask_of(self, flags: np.ndarray) -> np.ndarray:
        """The voxels of the tissues that are flagged."""
        return flags[self.tissues]

    def nearest_voxels(self, points_mm: np.ndarray) -> tuple[np.ndarray, ...]:
        """An index into `tissues` for (..., 3) points of the frame."""
        indices = np.rint(points_mm @ self.to_index.T).astype(np.int64)
        return tuple(np.moveaxis(indices.clip(0, np.array(self.tissues.shape) - 1), -1, 0))


@inline
def _step(coordinate: float, size: int) -> tuple[int, float]:
    within = min(max(coordinate, 0.0), size - 1.000001)
    return int(within), within - int(within)


@inline
def cell_at(tissues: np.ndarray, to_index: np.ndarray, point: Vector) -> Cell:
    i, x = _step(dot(row(to_index, 0), point), tissues.shape[0])
    j, y = _step(dot(row(to_index, 1), point), tissues.shape[1])
    k, z = _step(dot(row(to_index, 2), point), tissues.shape[2])
    a, b, c, d = (1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y
    return (
        tissues[i, j, k], tissues[i, j, k + 1],
        tissues[i, j + 1, k], tissues[i, j + 1, k + 1],
        tissues[i + 1, j, k], tissues[i + 1, j, k + 1],
        tissues[i + 1, j + 1, k], tissues[i + 1, j + 1, k + 1],
    ), (a * (1 - z), a * z, b * (1 - z), b * z, c * (1 - z), c * z, d * (1 - z), d * z)  # fmt: skip


@inline
def share(cell: Cell, tissue: int) -> float:
    t, w = cell
    return (
        w[0] * (t[0] == tissue) + w[1] * (t[1] == tissue) + w[2] * (t[2] == tissue)
        + w[3] * (t[3] == tissue) + w[4] * (t[4] == tissue) + w[5] * (t[5] == tissue)
        + w[6] * (t[6] == tissue) + w[7] * (t[7] == tissue)
    )  # fmt: skip


@inline
def winner(cell: Cell) -> int:
    best, most = cell[0][0], 0.0
    for voxel in cell[0]:
        own = share(cell, voxel)
        if own > most:
            best, most = voxel, own
        if most > 0.5:
            break
    return best
