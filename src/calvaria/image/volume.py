"""Voxel arrays with their place in space. World coordinates are RAS millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

Spacing = float | Sequence[float] | np.ndarray
Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """A lattice of voxels in space.

    Attributes
    ----------
    shape : tuple of int
        The number of voxels along each of the three axes.
    affine : (4, 4) ndarray
        From the indices of a voxel's centre to RAS mm.

    Examples
    --------
    >>> grid = Grid((10, 10, 10), np.diag([2.0, 2.0, 2.0, 1.0]))
    >>> grid.to_world([1, 2, 3]).tolist()
    [2.0, 4.0, 6.0]
    >>> grid.with_spacing(1.0).shape
    (20, 20, 20)
    """

    shape: tuple[int, ...]
    affine: np.ndarray

    @classmethod
    def spanning(cls, points_mm: np.ndarray, spacing_mm: float) -> "Grid":
        """The axis-aligned grid around (n, 3) points, with the origin on its lattice."""
        low = np.floor(points_mm.min(axis=0) / spacing_mm)
        high = np.ceil(points_mm.max(axis=0) / spacing_mm)
        affine = np.diag([spacing_mm] * 3 + [1.0])
        affine[:3, 3] = low * spacing_mm
        return cls(tuple(int(size) for size in high - low + 1), affine)

    @property
    def spacing_mm(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_ml(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3]))) / 1000

    @property
    def corners_mm(self) -> np.ndarray:
        """The centres of the eight corner voxels, (8, 3)."""
        corners = np.indices((2, 2, 2)).reshape(3, -1).T * (np.array(self.shape) - 1)
        return self.to_world(corners)

    def to_world(self, indices: np.ndarray) -> np.ndarray:
        return transform_points(self.affine, indices)

    def to_indices(self, points_mm: np.ndarray) -> np.ndarray:
        return transform_points(np.linalg.inv(self.affine), points_mm)

    def contains(self, points_mm: np.ndarray) -> np.ndarray:
        """Which of (..., 3) points lie within the field of view."""
        indices = np.moveaxis(self.to_indices(points_mm), -1, 0)
        x, y, z = ((i >= -0.5) & (i <= n - 0.5) for i, n in zip(indices, self.shape, strict=True))
        return x & y & z

    def crop(self, box: Box) -> "Grid":
        """The grid of `array[box]`; the slices may have steps."""
        ranges = [range(size)[part] for size, part in zip(self.shape, box, strict=True)]
        placement = np.diag([float(indices.step) for indices in ranges] + [1.0])
        placement[:3, 3] = [indices.start for indices in ranges]
        return Grid(tuple(len(indices) for indices in ranges), self.affine @ placement)

    def with_shape(self, shape: Sequence[int]) -> "Grid":
        """The same field of view, divided into another number of voxels."""
        ratio = np.array(self.shape) / np.array(shape)
        placement = np.diag([*ratio, 1.0])
        placement[:3, 3] = (ratio - 1) / 2
        return Grid(tuple(int(size) for size in shape), self.affine @ placement)

    def with_spacing(self, spacing_mm: float) -> "Grid":
        """The same field of view, with voxels of about `spacing_mm`."""
        sizes = np.rint(np.array(self.shape) * self.spacing_mm / spacing_mm)
        return self.with_shape([max(2, int(size)) for size in sizes])


@dataclass(frozen=True, eq=False)
class Volume:
    """An array with its place in space.

    Attributes
    ----------
    data : ndarray
        Its first three axes run through space. Any others hold several values for each voxel.
    affine : (4, 4) ndarray
        From the indices of a voxel's centre to RAS mm.

    Examples
    --------
    >>> volume = Volume(np.zeros((4, 5, 6)), np.diag([1.0, 1.0, 3.0, 1.0]))
    >>> volume.spacing_mm.tolist()
    [1.0, 1.0, 3.0]
    >>> volume.crop(np.s_[:, :, 2:]).affine[:3, 3].tolist()
    [0.0, 0.0, 6.0]
    """

    data: np.ndarray
    affine: np.ndarray

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape[:3], self.affine)

    @property
    def spacing_mm(self) -> np.ndarray:
        return self.grid.spacing_mm

    def with_data(self, data: np.ndarray) -> "Volume":
        return Volume(data, self.affine)

    def crop(self, box: Box) -> "Volume":
        return Volume(np.ascontiguousarray(self.data[box]), self.grid.crop(box).affine)


def canonical(volume: Volume) -> Volume:
    """The same voxels with the axes ordered and flipped to run nearest to right, front, up."""
    orientation = io_orientation(volume.affine)
    data = c_ordered(apply_orientation(volume.data, orientation))
    return Volume(data, volume.affine @ inv_ornt_aff(orientation, volume.data.shape))


def c_ordered(data: np.ndarray) -> np.ndarray:
    """`np.ascontiguousarray`, by planes that fit the cache where the axes have to be swapped."""
    fastest = int(np.abs(data.strides).argmin())
    if data.ndim != 3 or fastest == 2:
        return np.ascontiguousarray(data)
    ordered = np.empty(data.shape, data.dtype)
    for target, source in zip(
        *(np.moveaxis(a, 1 - fastest, 0) for a in (ordered, data)), strict=True
    ):
        target[...] = source
    return ordered


def reordered(volume: Volume, grid: Grid) -> Volume:
    """A volume on `grid`, which has the same voxels in another axis order or direction."""
    orientation = io_orientation(np.linalg.inv(grid.affine) @ volume.affine)
    return Volume(apply_orientation(volume.data, orientation), grid.affine)


def transform_points(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a 4x4 matrix to (..., 3) points."""
    points = np.asarray(points)
    moved = points.reshape(-1, 3) @ matrix[:3, :3].T.astype(np.result_type(matrix, np.float32))
    # numpy is slow along an axis of three.
    for axis in range(3):
        moved[:, axis] += matrix[axis, 3]
    return moved.reshape(points.shape)


def per_axis(spacing_mm: Spacing) -> np.ndarray:
    """Three positive voxel sizes from one or three."""
    spacing = np.broadcast_to(np.asarray(spacing_mm, np.float64), 3)
    if not (spacing > 0).all():
        raise ValueError(f"spacing_mm must be positive, not {spacing_mm}")
    return spacing


def bounding_box(mask: np.ndarray, margin_voxels: int | np.ndarray = 0) -> Box:
    """Slices around a mask and a margin, within the array. Empty for an empty mask."""
    plane = np.asarray(mask.any(axis=0))
    occupied = [
        np.asarray(a) for a in (mask.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0))
    ]
    if not occupied[0].any():
        return (slice(0, 0),) * 3
    box = []
    for flags, margin in zip(occupied, np.broadcast_to(margin_voxels, 3), strict=True):
        first, last = np.flatnonzero(flags)[[0, -1]]
        box.append(slice(max(0, int(first - margin)), min(len(flags), int(last + 1 + margin))))
    return tuple(box)
