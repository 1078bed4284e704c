"""The force that drives the fluid: the gradient of the local correlation of two images.

Local correlation ignores any gain and offset that vary slowly, so scanners need not
agree on contrast, and what is left of a bias field does no harm.
"""

from dataclasses import dataclass

import numpy as np

from calvaria._compute import each, kernel, over_rows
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

    @classmethod
    def of(cls, image: np.ndarray, weight: np.ndarray) -> "Target":
        mean = _local_mean(image)
        variance = np.maximum(_local_mean(image * image) - mean * mean, 0)
        return cls(image, mean, np.sqrt(variance + _VARIANCE_FLOOR), weight)


def correlation_force(target: Target, warped: np.ndarray) -> tuple[float, np.ndarray]:
    """The weighted mean local correlation, and the force (3, x, y, z) per voxel moved."""
    force = np.zeros((3, *warped.shape), np.float32)
    plane_sums = np.zeros(len(warped))
    over_rows(
        _fill_force,
        len(warped),
        (target.image, target.mean, target.deviation, target.weight),
        (warped, *each(lambda other: _local_mean(warped * other), (1, warped, target.image))),
        force,
        plane_sums,
    )
    return float(plane_sums.sum() / target.weight.sum()), force


def _local_mean(image: np.ndarray) -> np.ndarray:
    return gauss(image, _WINDOW_SIGMA_VOXELS)


@kernel
def _fill_force(
    start: int, stop: int, target: tuple, moving: tuple, force: np.ndarray, plane_sums: np.ndarray
) -> None:
    fixed, fixed_mean, fixed_deviation, weight = target
    warped, mean, mean_square, mean_product = moving
    n_x, n_y, n_z = warped.shape
    for i in range(max(start, 1), min(stop, n_x - 1)):
        for j in range(1, n_y - 1):
            for k in range(1, n_z - 1):
                at = (i, j, k)
                if weight[at] == 0:
                    continue
                variance = mean_square[at] - mean[at] * mean[at] + _VARIANCE_FLOOR
                covariance = mean_product[at] - mean[at] * fixed_mean[at]
                scale = weight[at] / (fixed_deviation[at] * np.sqrt(variance))
                plane_sums[i] += scale * covariance
                explained = covariance / variance * (warped[at] - mean[at])
                pull = scale * (fixed[at] - fixed_mean[at] - explained) / 2
                force[0, i, j, k] = pull * (warped[i + 1, j, k] - warped[i - 1, j, k])
                force[1, i, j, k] = pull * (warped[i, j + 1, k] - warped[i, j - 1, k])
                force[2, i, j, k] = pull * (warped[i, j, k + 1] - warped[i, j, k - 1])
