"""Linear interpolation of many channels at once."""

import numpy as np

from calvaria._compute import inline, kernel
from calvaria._lanes import N_LANES, Lanes, load, store


def channels_at(volume: np.ndarray, indices: np.ndarray, n_spare: int = 0) -> np.ndarray:
    """An (x, y, z, channels) array at (..., 3) voxel indices; beyond it, the nearest voxel.

    `n_spare` more channels are left for the caller to fill.
    """
    points = np.ascontiguousarray(indices, np.float32).reshape(-1, 3)
    values = np.empty((len(points), volume.shape[3] + n_spare), np.float32)
    _interpolate(np.ascontiguousarray(volume, np.float32), points, values)
    return values.reshape(*indices.shape[:-1], values.shape[1])


@kernel
def _interpolate(volume: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    n_x, n_y, n_z, n_channels = volume.shape
    zero = np.float32(0)
    step_x, step_y = n_y * n_z * n_channels, n_z * n_channels
    for point in range(len(points)):
        x = min(max(points[point, 0], zero), np.float32(n_x - 1))
        y = min(max(points[point, 1], zero), np.float32(n_y - 1))
        z = min(max(points[point, 2], zero), np.float32(n_z - 1))
        i, j, k = min(int(x), n_x - 2), min(int(y), n_y - 2), min(int(z), n_z - 2)
        u, v, w = x - np.float32(i), y - np.float32(j), z - np.float32(k)
        for channel in range(0, n_channels, N_LANES):
            first, n = i * step_x + j * step_y + k * n_channels + channel, n_channels - channel
            a = _between(volume, first, n_channels, n, w)
            b = _between(volume, first + step_y, n_channels, n, w)
            c = _between(volume, first + step_x, n_channels, n, w)
            d = _between(volume, first + step_x + step_y, n_channels, n, w)
            near, far = a + v * (b - a), c + v * (d - c)
            store(out, point * out.shape[1] + channel, n, near + u * (far - near))


@inline
def _between(volume: np.ndarray, index: int, step: int, count: int, share: np.float32) -> Lanes:
    near = load(volume, index, count)
    return near + share * (load(volume, index + step, count) - near)
