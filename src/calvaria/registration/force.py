"""The force that drives the fluid: the gradient of the local correlation of two images.

Local correlation ignores any gain and offset that vary slowly, so scanners need not
agree on contrast, and what is left of a bias field does no harm.
"""

from dataclasses import dataclass

import numpy as np

from calvaria._compute import each, kernel, over_rows
from calvaria._lanes import N_LANES, lanes_of, load, square_root, store, total, where
from calvaria.image.filters import gauss

_WINDOW_SIGMA_VOXELS = 1.5
# Added to each local variance of images that span 0 to 1, so that noise exerts no force.
_VARIANCE_FLOOR = np.float32(0.05**2)


@dataclass(frozen=True, eq=False)
class Target:
    """The fixed image with its local statistics, and how much each voxel counts."""

    image: np.ndarray
    mean: np.ndarray
    deviation: np.ndarray
    weight: np.ndarray
    total_weight: float

    @classmethod
    def of(cls, image: np.ndarray, weight: np.ndarray) -> "Target":
        mean = _local_mean(image)
        variance = np.maximum(_local_mean(image * image) - mean * mean, 0)
        return cls(image, mean, np.sqrt(variance + _VARIANCE_FLOOR), weight, float(weight.sum()))


def correlation_force(target: Target, warped: np.ndarray) -> tuple[float, np.ndarray]:
    """The weighted mean local correlation, and the force (3, x, y, z) per voxel moved."""

    def local_mean_with(factor: np.ndarray | None) -> np.ndarray:
        return _local_mean(warped if factor is None else warped * factor)

    force = np.zeros((3, *warped.shape), np.float32)
    plane_sums = np.zeros(len(warped))
    over_rows(
        _fill_force,
        len(warped),
        (target.image, target.mean, target.deviation, target.weight),
        (warped, *each(local_mean_with, (None, warped, target.image))),
        force,
        plane_sums,
    )
    return float(plane_sums.sum() / target.total_weight), force


def _local_mean(image: np.ndarray) -> np.ndarray:
    return gauss(image, _WINDOW_SIGMA_VOXELS)


@kernel
def _fill_force(
    start: int, stop: int, target: tuple, moving: tuple, force: np.ndarray, plane_sums: np.ndarray
) -> None:
    fixed, fixed_means, fixed_deviations, weights = target
    warped, means, mean_squares, mean_products = moving
    n_x, n_y, n_z = warped.shape
    for i in range(max(start, 1), min(stop, n_x - 1)):
        for j in range(1, n_y - 1):
            row_sum = lanes_of(0)
            for k in range(1, n_z - 1, N_LANES):
                at, n = (i * n_y + j) * n_z + k, n_z - 1 - k
                weight = load(weights, at, n)
                if not total(weight):
                    continue
                mean, fixed_mean = load(means, at, n), load(fixed_means, at, n)
                variance = load(mean_squares, at, n) - mean * mean + _VARIANCE_FLOOR
                covariance = load(mean_products, at, n) - mean * fixed_mean
                deviations = load(fixed_deviations, at, n) * square_root(variance)
                scale = where(weight, weight / deviations, 0)
                row_sum += scale * covariance
                explained = covariance / variance * (load(warped, at, n) - mean)
                pull = 0.5 * scale * (load(fixed, at, n) - fixed_mean - explained)
                for axis in range(3):
                    step = (n_y * n_z, n_z, 1)[axis]
                    slope = load(warped, at + step, n) - load(warped, at - step, n)
                    store(force, axis * warped.size + at, n, pull * slope)
            plane_sums[i] += total(row_sum)
