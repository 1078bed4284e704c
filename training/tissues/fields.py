"""Random fields over a patch."""

from functools import cache

import numpy as np

from calvaria.image.filters import gauss

# The edge of a patch in voxels of 1 mm.
SIZE = 64


def coarse_field(rng: np.random.Generator, n_knots: int, size: int = SIZE // 2) -> np.ndarray:
    """A smooth field of about unit spread, with `n_knots` independent values along each axis."""
    weights = np.exp(-((np.linspace(0, n_knots - 1, size)[:, None] - np.arange(n_knots)) ** 2))
    weights = (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)
    field = rng.standard_normal((n_knots,) * 3, np.float32)
    for _ in range(3):
        field = np.tensordot(field, weights, (0, 1))
    return field


def texture(rng: np.random.Generator, sigma_mm: float) -> np.ndarray:
    """Smoothed noise of unit spread. Cutting it from a store is faster than drawing it anew."""
    return _store(sigma_mm)[tuple(slice(n, n + SIZE) for n in rng.integers(0, 96, 3))]


def to_voxels(cells: np.ndarray) -> np.ndarray:
    """A field over the cells of 2 mm, interpolated linearly."""
    apart = ((np.arange(SIZE) - 0.5) / 2).clip(0, SIZE // 2 - 1)[:, None] - np.arange(SIZE // 2)
    weights = np.maximum(1 - abs(apart), 0).astype(np.float32)
    planes = weights @ (np.ascontiguousarray(cells, np.float32) @ weights.T)
    return (weights @ planes.reshape(len(cells), -1)).reshape((SIZE,) * 3)


def to_cells(volume: np.ndarray) -> np.ndarray:
    planes = volume[::2] + volume[1::2]
    rows = planes[:, ::2] + planes[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]) / 8


@cache
def _store(sigma_mm: float) -> np.ndarray:
    noise = np.random.default_rng(round(10 * sigma_mm)).standard_normal((SIZE + 96,) * 3, "f4")
    smooth = gauss(noise, sigma_mm)
    return smooth / smooth[16:-16, 16:-16, 16:-16].std()
