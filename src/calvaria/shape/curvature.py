"""Mean and Gaussian curvature of the surfaces of equal intensity, and the six HK classes."""

from enum import IntEnum

import numpy as np

from calvaria.image.resampling import sample
from calvaria.image.volume import Volume
from calvaria.shape.edges import gradient


class ShapeClass(IntEnum):
    """Seen from the dark side: a bright ball is convex."""

    PLANE = 1
    CONCAVE_CYLINDRICAL = 2
    CONVEX_CYLINDRICAL = 3
    CONCAVE_ELLIPTIC = 4
    CONVEX_ELLIPTIC = 5
    HYPERBOLIC = 6


def curvatures(
    volume: Volume, points_mm: np.ndarray, *, sigma_mm: float = 1.5
) -> tuple[np.ndarray, np.ndarray]:
    """H per mm and K per square mm at (n, 3) points. A bright ball has H = -1 / radius."""
    parts = [volume.with_data(part) for part in gradient(volume, sigma_mm)]

    def gradient_at(shift_mm: np.ndarray) -> np.ndarray:
        return np.stack([sample(part, points_mm + shift_mm) for part in parts], 1).astype(float)

    first = gradient_at(np.zeros(3))
    by_index = [(gradient_at(step) - gradient_at(-step)) / 2 for step in volume.affine[:3, :3].T]
    hessian = np.stack(by_index, axis=2) @ np.linalg.inv(volume.affine[:3, :3])
    size = np.maximum(np.linalg.norm(first, axis=1), 1e-30)[:, None, None]
    along_surface = np.eye(3) - first[:, :, None] * first[:, None] / size**2
    operator = along_surface @ (hessian + hessian.swapaxes(1, 2)) @ along_surface / (2 * size)
    mean = np.trace(operator, axis1=1, axis2=2) / 2
    return mean, 2 * mean**2 - np.square(operator).sum(axis=(1, 2)) / 2


def classify(mean: np.ndarray, gaussian: np.ndarray, *, flat_per_mm: float = 0.02) -> np.ndarray:
    """The `ShapeClass` of each point. A principal curvature under `flat_per_mm` counts as 0."""
    spread = np.sqrt(np.maximum(mean**2 - gaussian, 0))
    low, high = (np.sign(k) * (np.abs(k) > flat_per_mm) for k in (mean - spread, mean + spread))
    conditions = [low * high < 0, high < 0, low > 0, low < 0, high > 0]
    return np.select(conditions, list(ShapeClass)[:0:-1], ShapeClass.PLANE).astype(np.uint8)
