import numpy as np
import pytest
from support import centred_grid, coordinates, dice, radii

from calvaria._compute import threads
from calvaria.image import Volume, gauss
from calvaria.image.resampling import shrink
from calvaria.registration import Deformation, register_fluid, warp
from calvaria.registration.fields import unfold
from calvaria.registration.jacobians import least_jacobians
from calvaria.registration.navier_lame import solve_velocity


@pytest.mark.parametrize("lame_lambda", [0.0, 3.0])
def test_velocity_solves_the_navier_lame_equation(lame_lambda):
    spacing_mm = np.array([1.0, 1.2, 0.8])
    force = np.zeros((3, 40, 36, 48), np.float32)
    force[:, 15:25, 15:21, 20:28] = np.random.default_rng(0).normal(size=(3, 10, 6, 8))
    force = np.stack([gauss(part, 4) for part in force])
    velocity = solve_velocity(force, spacing_mm, lame_lambda).astype(np.float64)

    def d(field, axis):
        return np.gradient(field, spacing_mm[axis], axis=axis)

    divergence = sum(d(velocity[axis], axis) for axis in range(3))
    for axis in range(3):
        laplacian = sum(d(d(velocity[axis], other), other) for other in range(3))
        residual = laplacian + (lame_lambda + 1) * d(divergence, axis) + force[axis]
        # The tolerance is that of the finite differences.
        assert np.abs(residual[3:-3, 3:-3, 3:-3]).max() < 0.12 * np.abs(force).max()


def test_known_large_deformation_under_another_contrast(reference):
    moving = shrink(reference.t1, 3.0)
    moving = moving.with_data(moving.data / moving.data.max())
    x, y, z = coordinates(moving.grid)
    bulge = np.exp(-(x**2 + (y + 20) ** 2 + (z - 10) ** 2) / (2 * 45**2))
    truth_mm = np.stack([14 * bulge + 0.2 * x * bulge, 6 * np.sin(z / 35), -10 * bulge], -1)
    truth = Deformation.from_mm(truth_mm, moving.affine)
    fixed = warp(moving, truth, moving.grid)
    fixed = fixed.with_data(fixed.data**1.6 * (1 + x / 400))

    found = register_fluid(fixed, moving, levels_mm=(12, 6, 3), iterations=(40, 40, 20))

    brain = warp(reference.brain_mask, truth, moving.grid).data > 0.5
    points_mm = moving.grid.to_world(np.argwhere(brain))
    landed_mm = found.deformation.apply(points_mm)
    assert np.linalg.norm(truth_mm[brain], axis=1).max() > 17
    assert np.linalg.norm(landed_mm - truth.apply(points_mm), axis=1).mean() < 1.0
    assert found.deformation.jacobian().min() > 0
    returned_mm = found.deformation.inverse().apply(landed_mm)
    assert np.linalg.norm(returned_mm - points_mm, axis=1).max() < 0.2


def test_ball_flows_into_a_cup_by_regridding_at_any_thread_count():
    grid = centred_grid(36, (1.5, 1.5, 1.5))
    x, y, z = coordinates(grid)
    ball = radii(grid) < 22
    cup = ball & ~((np.hypot(y, z) < 10) & (x > 0))
    fixed, moving = (Volume(gauss(shape, 1), grid.affine) for shape in (cup, ball))
    options = {"levels_mm": (6, 3, 1.5), "iterations": (80, 80, 60)}

    found = register_fluid(fixed, moving, **options)
    with threads(3):
        threaded = register_fluid(fixed, moving, **options)

    hollow = ball & ~cup
    assert np.mean(warp(moving, found.deformation, grid).data[hollow] < 0.5) > 0.9
    assert dice(warp(moving, found.deformation, grid).data > 0.5, cup) > 0.98
    assert found.n_regrids > 0
    assert found.deformation.jacobian().min() > 0
    np.testing.assert_array_equal(
        threaded.deformation.displacement_voxels, found.deformation.displacement_voxels
    )


def test_fold_between_two_voxels_is_seen_and_removed():
    field = np.zeros((3, 30, 12, 12), np.float32)
    field[0, 6, 6, 6] = 1.5
    assert least_jacobians(field).min() == pytest.approx(-0.5)
    unfolded = unfold(field, 0.05)
    assert least_jacobians(unfolded).min() >= 0.05
    assert not unfolded[:, 20:].any()
