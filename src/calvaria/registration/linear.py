"""Local search for the linear transform that best lays intensity samples on a volume."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from calvaria._compute import kernel
from calvaria._lanes import N_LANES, lanes_of, load, store, total
from calvaria.image.interpolation import as_source, linear_with_gradient_at, load_vectors, moved
from calvaria.image.volume import Volume, transform_points

Similarity = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]
Freedom = Literal["rigid", "scaled", "affine"]

_N_PARAMETERS = {"rigid": 6, "scaled": 7, "affine": 12}
# Every parameter is scaled to move a point this far from the centre by about 1 mm.
_LEVER_MM = 60.0
_MIN_SAMPLES = 100
_IDENTITY = np.eye(3)
_STRAINS = np.array(
    [
        np.eye(3),
        np.diag([1, -1, 0]),
        np.diag([0, 1, -1]),
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
    ]
)
_SPINS = np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)])
_GENERATORS = np.concatenate([_SPINS, _STRAINS]) / _LEVER_MM


@dataclass(frozen=True, eq=False)
class Samples:
    """Intensities `values` (n,) at `points_mm` (n, 3)."""

    points_mm: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, volume: Volume, mask: np.ndarray) -> "Samples":
        return cls(volume.grid.to_world(np.argwhere(mask)), volume.data[mask].astype(np.float64))


@dataclass(frozen=True, eq=False)
class Fit:
    """What a linear registration finds.

    Attributes
    ----------
    transform : (4, 4) ndarray
        From the fixed image's RAS mm to the moving image's.
    score : float
        The similarity that was reached; higher is better.
    overlap : float
        The share of the fixed image's samples that the moving one has in view.
    """

    transform: np.ndarray
    score: float
    overlap: float


def fit_linear(
    samples: Samples,
    volume: Volume,
    start: np.ndarray,
    *,
    freedom: Freedom,
    similarity: Similarity,
    max_iterations: int = 40,
) -> Fit:
    """Improve `start` by L-BFGS, on the samples that it puts within the field of view."""
    points_mm = transform_points(start, samples.points_mm)
    in_view = volume.grid.contains(points_mm)
    if in_view.sum() < _MIN_SAMPLES:
        return Fit(start, 0.0, 0.0)
    fixed = samples.values[in_view].astype(np.float32)
    points_mm = np.ascontiguousarray(points_mm.T).compress(in_view, axis=1)
    centre_mm = points_mm.mean(axis=1)
    points = (points_mm - centre_mm[:, None]).astype(np.float32)
    to_indices = np.linalg.inv(volume.affine) @ translation(centre_mm)
    image = as_source(volume.data)
    moving, gradients, moments = np.empty_like(points[0]), np.empty_like(points), np.empty((3, 4))

    def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        motion, derivatives = _motion(parameters)
        _sample(image, to_indices @ motion, points, moving, gradients)
        score, slopes = similarity(fixed, moving)
        _sum_moments(gradients, slopes, points, moments)
        by_entry = to_indices[:3, :3].T @ moments
        by_linear_part = (derivatives * by_entry[:, :3]).sum(axis=(1, 2))
        return -score, -np.concatenate([by_entry[:, 3], by_linear_part])

    best = minimize(
        cost,
        np.zeros(_N_PARAMETERS[freedom]),
        jac=True,
        method="L-BFGS-B",
        # Bounds keep a bad start from collapsing the samples onto one bright spot.
        bounds=([(-40, 40)] * 6 + [(-12, 12)] * 6)[: _N_PARAMETERS[freedom]],
        options={"maxiter": max_iterations, "ftol": 1e-7, "gtol": 1e-6},
    )
    transform = translation(centre_mm) @ _motion(best.x)[0] @ translation(-centre_mm) @ start
    overlap = volume.grid.contains(transform_points(transform, samples.points_mm)).mean()
    return Fit(transform, -float(best.fun), float(overlap))


def translation(shift_mm: np.ndarray) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, 3] = shift_mm
    return matrix


def _motion(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 4x4 matrix of a shift, spins and strains, and its derivatives for the last two.

    Cayley's map turns spins into an exact rotation, and has a simple derivative.
    """
    generators = _GENERATORS[: len(parameters) - 3]
    half = (parameters[3:, None, None] * generators).sum(axis=0) / 2
    inverse = np.linalg.inv(_IDENTITY - half)
    motion = translation(parameters[:3])
    motion[:3, :3] = inverse @ (_IDENTITY + half)
    return motion, inverse @ generators @ inverse


@kernel
def _sample(
    image: np.ndarray,
    matrix: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    gradients: np.ndarray,
) -> None:
    size = len(values)
    for n in range(0, size, N_LANES):
        point = moved(matrix, load_vectors(points, n, size - n))
        value, gradient = linear_with_gradient_at(image, 0, point)
        store(values, n, size - n, value)
        for axis in range(3):
            store(gradients, axis * size + n, size - n, gradient[axis])


@kernel
def _sum_moments(
    gradients: np.ndarray, slopes: np.ndarray, points: np.ndarray, moments: np.ndarray
) -> None:
    """The similarity's derivative for each entry of the 3x4 matrix into voxel indices."""
    size = len(slopes)
    for row in range(3):
        by_x = by_y = by_z = by_shift = lanes_of(0)
        for n in range(0, size, N_LANES):
            pull = load(slopes, n, size - n) * load(gradients, row * size + n, size - n)
            x, y, z = load_vectors(points, n, size - n)
            by_x, by_y, by_z = by_x + pull * x, by_y + pull * y, by_z + pull * z
            by_shift += pull
        moments[row, 0], moments[row, 1] = total(by_x), total(by_y)
        moments[row, 2], moments[row, 3] = total(by_z), total(by_shift)
