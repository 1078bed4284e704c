"""Viscous-fluid registration (Christensen et al. 1996; Wollny & Kruggel 2002).

Each iteration finds the force, solves the Navier-Lamé equation for the velocity, and
advances the displacement by its material derivative. When the Jacobian of that
displacement gets small, the moving image is regridded and the flow starts afresh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from calvaria.image.resampling import blur_onto, resample
from calvaria.image.volume import Grid, Volume
from calvaria.registration.deformation import Deformation
from calvaria.registration.fields import compose, pull_back, unfold
from calvaria.registration.force import Target, correlation_force
from calvaria.registration.jacobians import advance
from calvaria.registration.navier_lame import solve_velocity

_REGRID_JACOBIAN = 0.5
_MIN_JACOBIAN = 0.05
# Spreading the force keeps single sulci from dragging the skull along. The last level fits them.
_FORCE_SIGMA_VOXELS, _LAST_SIGMA_VOXELS = 2.5, 1.2
_MAX_STEP_VOXELS = 0.8
_MIN_STEP_VOXELS = 0.02
# The share of the last velocity that is kept. It damps the zigzag of steepest descent.
_INERTIA = 0.7


@dataclass(frozen=True, eq=False)
class FluidResult:
    """What a fluid registration finds.

    Attributes
    ----------
    deformation : Deformation
        In the fixed image's RAS mm, from its points to those that match them.
    correlation : float
        The mean local correlation that was reached, up to 1.
    n_regrids : int
        How often the flow was begun anew to keep it from folding.
    """

    deformation: Deformation
    correlation: float
    n_regrids: int


def register_fluid(
    fixed: Volume,
    moving: Volume,
    *,
    transform: np.ndarray | None = None,
    mask: np.ndarray | None = None,
    levels_mm: Sequence[float] = (4.0, 2.0),
    iterations: Sequence[int] = (24, 10),
    lame_lambda: float = 0.0,
) -> FluidResult:
    """Deform one image onto another as a viscous fluid, from coarse to fine.

    Parameters
    ----------
    fixed, moving : Volume
        Of one contrast, with intensities from 0 to about 1.
    transform : (4, 4) ndarray, optional
        From the RAS mm of `fixed` to those of `moving`, applied after the deformation.
    mask : (x, y, z) ndarray of bool, optional
        The voxels of `fixed` that exert force.
    levels_mm : sequence of float
        The voxel size at each level.
    iterations : sequence of int
        The most iterations at each level.
    lame_lambda : float
        The fluid's resistance to compression, relative to its viscosity.

    Returns
    -------
    FluidResult
        `warp(moving, result.deformation, fixed.grid, transform=transform)` resembles `fixed`.
        The deformation's Jacobian is positive everywhere.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> from calvaria.registration import register_fluid, warp
    >>> radii_mm = np.linalg.norm(np.indices((65, 65, 65)) - 32, axis=0)
    >>> small, large = (Volume((r - radii_mm / 4).clip(0, 1), np.eye(4)) for r in (4, 5))
    >>> warped = warp(large, register_fluid(small, large).deformation, small.grid)
    >>> bool(abs(warped.data - small.data).sum() < abs(large.data - small.data).sum() / 3)
    True
    """
    if not levels_mm or len(levels_mm) != len(iterations):
        raise ValueError("levels_mm and iterations need the same length, at least one")
    weight = fixed.with_data(np.ones(fixed.data.shape, bool) if mask is None else mask)
    world = np.eye(4) if transform is None else transform
    deformation = Deformation(np.zeros((3, 2, 2, 2), "f4"), fixed.grid.with_shape((2, 2, 2)).affine)
    n_regrids = 0
    for level, (level_mm, n_iterations) in enumerate(zip(levels_mm, iterations, strict=True)):
        grid = _level_grid(fixed.grid, level_mm)
        image = blur_onto(fixed, level_mm, grid, outside=None).data
        target = Target.of(image, resample(weight, grid, outside=None).data)
        if not target.weight.any():
            raise ValueError("the mask is empty")
        source = _level_source(moving, level_mm)
        flow = _Flow(
            source.data,
            np.linalg.inv(source.affine) @ world @ grid.affine,
            on_grid(deformation, grid),
        )
        sigma_voxels = (
            _LAST_SIGMA_VOXELS if 0 < level == len(levels_mm) - 1 else _FORCE_SIGMA_VOXELS
        )
        solve = partial(
            solve_velocity,
            spacing_mm=grid.spacing_mm,
            lame_lambda=lame_lambda,
            sigma_voxels=sigma_voxels,
            per_voxel=True,
        )
        score = _relax(flow, target, n_iterations, solve)
        n_regrids += flow.n_regrids
        deformation = Deformation(unfold(flow.total(), _MIN_JACOBIAN), grid.affine)
    return FluidResult(deformation, score, n_regrids)


class _Flow:
    """A moving image, the displacement `frozen` at the last regridding, and that since."""

    def __init__(self, moving: np.ndarray, to_moving: np.ndarray, frozen: np.ndarray) -> None:
        self.moving, self.to_moving, self.frozen = moving, to_moving, frozen
        self.recent = np.zeros_like(frozen)
        self.n_regrids = 0

    def total(self) -> np.ndarray:
        return compose(self.frozen, self.recent)

    def regrid(self) -> None:
        self.frozen, self.recent = self.total(), np.zeros_like(self.recent)
        self.n_regrids += 1

    def warped(self, recent: np.ndarray) -> np.ndarray:
        # Always from the original image: a regridded copy would blur more each time.
        return pull_back(self.moving, self.to_moving, self.frozen, recent)


def _relax(
    flow: _Flow,
    target: Target,
    n_iterations: int,
    solve: Callable[[np.ndarray], np.ndarray],
) -> float:
    """Let the fluid flow while the correlation rises, and return the correlation."""
    score, force = correlation_force(target, flow.warped(flow.recent))
    velocity, step_voxels = np.zeros_like(force), _MAX_STEP_VOXELS
    for _ in range(n_iterations):
        velocity *= _INERTIA
        velocity += solve(force)
        fastest = max(velocity.max(), -velocity.min())
        if fastest == 0 or step_voxels < _MIN_STEP_VOXELS:
            break
        recent, least_jacobian = advance(flow.recent, velocity, step_voxels / fastest)
        new_score, new_force = correlation_force(target, flow.warped(recent))
        if new_score <= score:
            velocity[:] = 0
            step_voxels /= 2
            continue
        flow.recent, score, force = recent, new_score, new_force
        step_voxels = min(1.2 * step_voxels, _MAX_STEP_VOXELS)
        if least_jacobian < _REGRID_JACOBIAN:
            flow.regrid()
    return score


def _level_grid(grid: Grid, level_mm: float) -> Grid:
    """About `level_mm` apart, with sizes whose prime factors are 2, 3 and 5.

    The limits of the quality checks on the correlation hold for these grids.
    """
    least = (max(4, int(0.96 * size)) for size in grid.with_spacing(level_mm).shape)
    return grid.with_shape([next(n for n in count(low) if 30**12 % n == 0) for low in least])


def _level_source(moving: Volume, level_mm: float) -> Volume:
    """Blurred to `level_mm`. Voxels much finer than that would only fill the processor's cache."""
    is_fine = moving.spacing_mm.max() < 0.4 * level_mm
    grid = moving.grid.with_spacing(level_mm / 2) if is_fine else moving.grid
    return blur_onto(moving, level_mm, grid, outside=None)


def on_grid(deformation: Deformation, grid: Grid) -> np.ndarray:
    ratios = (deformation.grid.spacing_mm / grid.spacing_mm).astype(np.float32)
    return np.stack(
        [
            resample(Volume(part * ratio, deformation.affine), grid, outside=None).data
            for part, ratio in zip(deformation.displacement_voxels, ratios, strict=True)
        ]
    )
