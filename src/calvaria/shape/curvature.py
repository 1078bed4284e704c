"""Mean and Gaussian curvature of the surfaces of equal intensity, and the six HK classes."""

from enum import IntEnum

import numpy as np

from calvaria.image.resampling import sample
from calvaria.image.volume import Volume
from calvaria.shape.edges import gradient


class ShapeClass(IntEnum):
    """The shape of a surface by the signs of its curvatures, as seen from its dark side.

    A bright ball is convex.

    Examples
    --------
    >>> ShapeClass(5).name
    'CONVEX_ELLIPTIC'
    """

    PLANE = 1
    CONCAVE_CYLINDRICAL = 2
    CONVEX_CYLINDRICAL = 3
    CONCAVE_ELLIPTIC = 4
    CONVEX_ELLIPTIC = 5
    HYPERBOLIC = 6


def curvatures(
    volume: Volume, points_mm: np.ndarray, *, sigma_mm: float = 1.5
) -> tuple[np.ndarray, np.ndarray]:
    """The curvatures of an image's surfaces of equal intensity.

    Parameters
    ----------
    volume : Volume
        Intensities in any unit.
    points_mm : (n, 3) ndarray
        Where to measure, in the volume's RAS mm.
    sigma_mm : float
        The standard deviation of the blur before differentiating.

    Returns
    -------
    mean : (n,) ndarray
        Per mm. A bright ball has -1 / radius.
    gaussian : (n,) ndarray
        Per square mm.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> radii_mm = np.linalg.norm(np.indices((33, 33, 33)) - 16, axis=0)
    >>> ball = Volume(np.clip(10.5 - radii_mm, 0, 1), np.eye(4))
    >>> mean, gaussian = curvatures(ball, np.array([[16.0, 16.0, 26.0]]))
    >>> round(float(mean[0]), 1), round(float(gaussian[0]), 2)
    (-0.1, 0.01)
    """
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
    """Sort points of a surface by the signs of their principal curvatures.

    Parameters
    ----------
    mean, gaussian : (n,) ndarray
        The curvatures from `curvatures`, per mm and per square mm.
    flat_per_mm : float
        A principal curvature of less than this counts as 0.

    Returns
    -------
    (n,) ndarray of uint8
        Values of `ShapeClass`.

    Examples
    --------
    >>> from calvaria.shape import ShapeClass, classify
    >>> classes = classify(np.array([0.0, -0.1, 0.0]), np.array([0.0, 0.01, -0.01]))
    >>> [ShapeClass(value).name for value in classes]
    ['PLANE', 'CONVEX_ELLIPTIC', 'HYPERBOLIC']
    """
    spread = np.sqrt(np.maximum(mean**2 - gaussian, 0))
    low, high = (np.sign(k) * (np.abs(k) > flat_per_mm) for k in (mean - spread, mean + spread))
    conditions = [low * high < 0, high < 0, low > 0, low < 0, high > 0]
    return np.select(conditions, list(ShapeClass)[:0:-1], ShapeClass.PLANE).astype(np.uint8)
