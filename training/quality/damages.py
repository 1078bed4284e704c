"""Damage of random place, size and strength, and the harmless changes that resemble it.

Each change is a function of single voxels, so only those that the checks read need be spoiled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import expit, ndtr

from calvaria.quality.damage import Damage
from calvaria.quality.profiles import CENTRE_MM, layout, read_voxels
from training.quality.acquisitions import Acquisition, Rng, world_points

_N_NOISE = 1_000_003
# The signed distance in mm of points (3, ...) into a region.
Region = Callable[[np.ndarray], np.ndarray]


@cache
def _noise_table() -> np.ndarray:
    return np.random.default_rng(0).standard_normal(_N_NOISE, np.float32)


@dataclass(frozen=True, eq=False)
class Voxels:
    """Some voxels of an acquisition, by their `indices` (3, ...)."""

    acquisition: Acquisition
    indices: np.ndarray

    @cached_property
    def points_mm(self) -> np.ndarray:
        return world_points(self.acquisition.scan.grid, self.indices)

    @cached_property
    def _hash(self) -> np.ndarray:
        i, j, k = self.indices
        return ((i * 521 + j) * 523 + k) % _N_NOISE

    def values(self, shift: np.ndarray | None = None) -> np.ndarray:
        indices = self.indices if shift is None else (self.indices.T + shift).T
        return read_voxels(self.acquisition.scan, indices)

    def noise(self, seed: int) -> np.ndarray:
        """Standard normal, and the same whenever a voxel is read."""
        return _noise_table().take(self._hash + seed % _N_NOISE, mode="wrap")

    def with_noise(self, values: np.ndarray, deviation: float, seed: int) -> np.ndarray:
        real, imaginary = (np.float32(deviation) * self.noise(seed + n) for n in (0, 77777))
        return np.sqrt((values + real) ** 2 + imaginary**2)


@dataclass(frozen=True)
class Change:
    """`apply` gives the new values of some voxels. `harm` is from 0 to 1 where they are of no use,
    and is a number for damage to the whole scan. `kind` is None for a harmless change."""

    kind: Damage | None
    apply: Callable[[np.ndarray, Voxels], np.ndarray]
    harm: Callable[[Voxels], np.ndarray] | float = 0.0


def _boundary_mm(acquisition: Acquisition) -> np.ndarray:
    return layout().fan.surface(acquisition.head.radii_mm).vertices_mm


def _direction(rng: Rng) -> np.ndarray:
    """Often along an axis, as padding is, or through the face."""
    usual = [(0, 0, 1), (0, 0, 1), (0, 0, -1), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)]
    usual += [(0, 0.8, -0.6), (0, 0.9, -0.3)]
    direction = rng.choice(usual) + rng.choice([0.05, 0.15, 3]) * rng.normal(size=3)
    return direction / np.linalg.norm(direction)


def _half_space(acquisition: Acquisition, rng: Rng, depth_mm: float) -> Region:
    direction = _direction(rng).astype("f4")
    level_mm = np.float32((_boundary_mm(acquisition) @ direction).max() - depth_mm)
    return lambda points_mm: np.tensordot(direction, points_mm, 1) - level_mm


def _blob(acquisition: Acquisition, rng: Rng, radius_mm: float, depth_mm: float) -> Region:
    """A ball or a box that reaches `depth_mm` into the cavity."""
    at_mm = rng.choice(_boundary_mm(acquisition)) - CENTRE_MM
    centre_mm = CENTRE_MM + at_mm * (1 + (radius_mm - depth_mm) / np.linalg.norm(at_mm))
    is_box = depth_mm > 0 and rng.random() < 0.25

    def region(points_mm: np.ndarray) -> np.ndarray:
        apart_mm = np.abs(points_mm.T - centre_mm.astype("f4")).T
        distance_mm = apart_mm.max(axis=0) if is_box else np.sqrt((apart_mm**2).sum(axis=0))
        return np.float32(radius_mm) - distance_mm

    return region


def _filled(region: Region, rng: Rng, kind: Damage | None) -> Change:
    fill = rng.choice(["zero", "constant", "air", "normal", "uniform"], p=[0.4, *[0.15] * 4])
    level, seed = np.float32(rng.uniform(0.05, 1.5)), rng.integers(1 << 30)
    deviation = np.float32(rng.uniform(0.02, 0.3))

    def apply(values: np.ndarray, voxels: Voxels) -> np.ndarray:
        filling = {
            "zero": lambda: np.float32(0),
            "constant": lambda: level,
            "air": lambda: voxels.with_noise(np.float32(0), deviation / 3, seed),
            "normal": lambda: np.abs(level + deviation * voxels.noise(seed)),
            "uniform": lambda: level * ndtr(voxels.noise(seed)),
        }[fill]()
        return np.where((region(voxels.points_mm) > 0) & np.isfinite(values), filling, values)

    return Change(kind, apply, lambda voxels: region(voxels.points_mm) > 0)


def missing_tissue(acquisition: Acquisition, rng: Rng) -> Change:
    depth_mm = rng.uniform(3, 30)
    region = _half_space(acquisition, rng, depth_mm)
    if rng.random() < 0.3:
        region = _blob(acquisition, rng, rng.uniform(20, 60), depth_mm + 8)
    elif rng.random() < 0.15:
        plane, half_mm = _half_space(acquisition, rng, rng.uniform(15, 90)), rng.uniform(3, 12)
        return _filled(lambda points_mm: half_mm - np.abs(plane(points_mm)), rng, Damage.MISSING)
    return _filled(region, rng, Damage.MISSING)


def defacing(acquisition: Acquisition, rng: Rng) -> Change:
    """It takes scalp and skull, and spares the cavity."""
    return _filled(_half_space(acquisition, rng, -rng.uniform(2.5, 20)), rng, None)


def _faded(region: Region, width_mm: float, rng: Rng, kind: Damage | None) -> Change:
    left, pile_up = rng.choice([0, 0, 0.1, 0.2]), rng.choice([0, 0, 0, 1.5]) * (width_mm < 4)
    deviation, seed = rng.uniform(0.005, 0.04), rng.integers(1 << 30)

    def gain(voxels: Voxels) -> np.ndarray:
        return 1 - np.float32(1 - left) * expit(region(voxels.points_mm) / np.float32(width_mm))

    def apply(values: np.ndarray, voxels: Voxels) -> np.ndarray:
        kept = gain(voxels)
        # Metal moves part of the signal to the rim of its void.
        kept *= 1 + np.float32(4 * pile_up) * kept * (1 - kept)
        return voxels.with_noise(values * kept, deviation, seed)

    return Change(kind, apply, lambda voxels: ((0.6 - gain(voxels)) / 0.3).clip(0, 1))


def signal_loss(acquisition: Acquisition, rng: Rng) -> Change:
    """Metal, a dead coil element, the end of a slab, or too little signal everywhere."""
    way, seed = rng.random(), rng.integers(1 << 30)
    if way < 0.12:
        deviation = rng.uniform(0.25, 0.5)
        return Change(Damage.SIGNAL_LOSS, lambda v, at: at.with_noise(v, deviation, seed), 1.0)
    if way < 0.35:
        region = _half_space(acquisition, rng, rng.uniform(8, 35))
        return _faded(region, rng.uniform(2, 8), rng, Damage.SIGNAL_LOSS)
    region = _blob(acquisition, rng, rng.uniform(20, 60), rng.uniform(10, 40))
    return _faded(region, rng.uniform(1, 6), rng, Damage.SIGNAL_LOSS)


def air_cell(acquisition: Acquisition, rng: Rng) -> Change:
    """A large sinus or a dental filling, outside the cavity."""
    region = _blob(acquisition, rng, rng.uniform(8, 25), -rng.uniform(2, 8))
    return _faded(region, 0.7, rng, None)


def fold_over(acquisition: Acquisition, rng: Rng) -> Change:
    """A field of view that is too short along one axis, or the ghost of a parallel acquisition."""
    grid, axis = acquisition.scan.grid, rng.choice(3, p=[0.25, 0.25, 0.5])
    along = grid.to_indices(_boundary_mm(acquisition))[:, axis]
    before, after = rng.uniform(-3, 22, 2) / grid.spacing_mm[axis]
    first, period = round(along.min() - before), round(np.ptp(along) + before + after)
    shift = np.eye(3, dtype=np.int32)[axis] * period
    strength, power = np.float32(rng.uniform(0.6, 1.3)), rng.choice([1, 2])
    cropped = rng.random() < 0.7

    def folded(voxels: Voxels) -> np.ndarray:
        return strength * np.nan_to_num(np.fmax(voxels.values(shift), voxels.values(-shift)))

    def apply(values: np.ndarray, voxels: Voxels) -> np.ndarray:
        mixed = values + folded(voxels) if power == 1 else np.hypot(values, folded(voxels))
        index = voxels.indices[axis] - first
        return np.where(cropped & ((index < 0) | (index >= period)), np.nan, mixed)

    return Change(Damage.FOLD_OVER, apply, lambda at: ((folded(at) - 0.15) / 0.2).clip(0, 1))


def nonlinear(acquisition: Acquisition, rng: Rng) -> Change:
    """What a viewer's window, a filter or an overflow does to intensities."""
    data = acquisition.scan.data[::5, ::5, ::5]
    quantiles = np.percentile(data[data > rng.choice([0, 0.1])], np.linspace(0, 100, 33))
    share = rng.random()
    curves: list[Callable[[np.ndarray], np.ndarray]] = [
        lambda v: np.minimum(v, 0.35 + 0.45 * share),
        lambda v: np.maximum(v - (0.5 + 0.25 * share), 0),
        lambda v: v ** (0.25 + 0.2 * share),
        lambda v: v ** (2.5 + share),
        lambda v: np.log1p((15 + 100 * share) * v),
        lambda v: v % (0.7 + 0.35 * share),
        lambda v: np.interp(v, quantiles, np.linspace(0, 1, 33) ** 0.6),
    ]
    curve = curves[rng.integers(len(curves))]
    return Change(Damage.NONLINEAR, lambda values, _: curve(values).astype("f4"), 1.0)


DAMAGES = (missing_tissue, signal_loss, fold_over, nonlinear)
