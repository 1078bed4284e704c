"""The velocity of a viscous fluid under a force, solved spectrally.

    mu laplacian(v) + (lambda + mu) grad(div(v)) + f = 0,  with mu = 1

The fluid slides along the walls of the grid and does not cross them. Each component is
then a sine series along its own axis and a cosine series along the others, and the
equation falls apart into one 3x3 system per wave (Christensen 1994; Bro-Nielsen 1996).
"""

import numpy as np
from scipy import fft

from calvaria._compute import each, kernel, over_rows


def solve_velocity(
    force: np.ndarray, spacing_mm: np.ndarray, lame_lambda: float, sigma_voxels: float = 0.0
) -> np.ndarray:
    """The velocity for a force; both are (3, x, y, z), along the grid's axes.

    The force is first spread by a Gaussian of `sigma_voxels`.
    """
    waves = np.array(force, np.float32)
    velocity = np.zeros_like(waves)

    def to_waves(axis: int) -> None:
        sines = fft.dst(waves[axis], axis=axis, overwrite_x=True)
        waves[axis] = fft.dctn(sines, axes=_other(axis), overwrite_x=True)

    def from_waves(axis: int) -> None:
        sines = fft.idctn(velocity[axis], axes=_other(axis), overwrite_x=True)
        velocity[axis] = fft.idst(sines, axis=axis, overwrite_x=True)

    each(to_waves, range(3))
    wave_step = np.pi / (np.array(force.shape[1:]) * spacing_mm)
    damping = tuple(
        np.exp(-0.5 * (sigma_voxels * np.pi * np.arange(n) / n) ** 2) for n in force.shape[1:]
    )
    over_rows(_solve_waves, waves.shape[1], waves, wave_step, damping, lame_lambda, velocity)
    each(from_waves, range(3))
    return velocity


def _other(axis: int) -> tuple[int, int]:
    return (axis + 1) % 3, (axis + 2) % 3


@kernel
def _solve_waves(
    start: int,
    stop: int,
    force: np.ndarray,
    wave_step: np.ndarray,
    damping: tuple,
    lame_lambda: float,
    velocity: np.ndarray,
) -> None:
    # Wave n is entry n of a cosine transform and entry n - 1 of a sine transform.
    longitudinal = (lame_lambda + 1) / (lame_lambda + 2)
    for i in range(start, stop):
        for j in range(force.shape[2]):
            for k in range(0 if i or j else 1, force.shape[3]):
                kx, ky, kz = i * wave_step[0], j * wave_step[1], k * wave_step[2]
                fx = force[0, i - 1, j, k] if i else 0.0
                fy = force[1, i, j - 1, k] if j else 0.0
                fz = force[2, i, j, k - 1] if k else 0.0
                softness = 1 / (kx * kx + ky * ky + kz * kz)
                along = longitudinal * softness * (kx * fx + ky * fy + kz * fz)
                softness *= damping[0][i] * damping[1][j] * damping[2][k]
                if i:
                    velocity[0, i - 1, j, k] = softness * (fx - along * kx)
                if j:
                    velocity[1, i, j - 1, k] = softness * (fy - along * ky)
                if k:
                    velocity[2, i, j, k - 1] = softness * (fz - along * kz)
