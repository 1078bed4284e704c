"""Linear interpolation of many channels at once."""

import numpy as np

from calvaria._compute import kernel


def channels_at(volume: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """An (x, y, z, channels) array at (..., 3) voxel indices; beyond it, the nearest voxel."""
    points = np.ascontiguousarray(indices, np.float32).reshape(-1, 3)
    values = np.empty((len(points), volume.shape[3]), np.float32)
    _interpolate(np.ascontiguousarray(volume, np.float32), points, values)
    return values.reshape(*indices.shape[:-1], volume.shape[3])


@kernel
def _interpolate(volume: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    n_x, n_y, n_z, n_channels = volume.shape
    flat = volume.reshape(-1)
    zero, one = np.float32(0), np.float32(1)
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    step_z = np.uint64(n_channels)
    step_y = np.uint64(n_z) * step_z
    step_x = np.uint64(n_y) * step_y
    for point in range(len(points)):
        x = min(max(points[point, 0], zero), np.float32(n_x - 1))
        y = min(max(points[point, 1], zero), np.float32(n_y - 1))
        z = min(max(points[point, 2], zero), np.float32(n_z - 1))
        i, j, k = min(int(x), n_x - 2), min(int(y), n_y - 2), min(int(z), n_z - 2)
        u, v, w = x - np.float32(i), y - np.float32(j), z - np.float32(k)
        first = np.uint64(i) * step_x + np.uint64(j) * step_y + np.uint64(k) * step_z
        for channel in range(step_z):
            a = first + np.uint64(channel)
            b, c, d = a + step_y, a + step_x, a + step_x + step_y
            near = (one - v) * (flat[a] + w * (flat[a + step_z] - flat[a]))
            near += v * (flat[b] + w * (flat[b + step_z] - flat[b]))
            far = (one - v) * (flat[c] + w * (flat[c + step_z] - flat[c]))
            far += v * (flat[d] + w * (flat[d + step_z] - flat[d]))
            out[point, channel] = near + u * (far - near)
