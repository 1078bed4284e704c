"""Made-up heads of known ICV: the reference, deformed, shaded and with noise."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from calvaria.icv.from_pd import icv_from_pd
from calvaria.image.filters import gauss
from calvaria.image.morphology import dilate, erode
from calvaria.image.resampling import coverage, resample
from calvaria.image.volume import Grid, Volume
from calvaria.reference.folder import Reference
from calvaria.registration.alignment import acpc_frame
from calvaria.registration.deformation import Deformation, warp

# The template is higher for its size than real heads are.
_PROPORTIONS = np.array([1, 1, 0.94])
_BENDING_MM = 2.0
_INNER_TABLE_MM, _INNER_TABLE_DARKENING = 2.5, 0.7
_SHADING = 0.08
_NOISE = 0.015


@dataclass(frozen=True, eq=False)
class Phantom:
    """A `t1`, a `pd` for which the head has moved, and the true `cavity` on the T1's grid.

    `rescans` are further T1s on that lattice, each in a pose of its own.
    """

    t1: Volume
    pd: Volume
    cavity: Volume
    rescans: tuple[Volume, ...] = ()

    @property
    def icv_ml(self) -> float:
        return float(self.cavity.data.sum() * self.cavity.grid.voxel_ml)


def reference_cavity(reference: Reference) -> Volume:
    """The cavity in the reference's own PD, down to its foramen magnum."""
    frame = acpc_frame(np.eye(4), reference)
    grid = Grid.spanning(reference.pd.grid.corners_mm, 1.0)
    in_view = coverage(reference.pd.grid, grid, transform=frame)
    cavity = icv_from_pd(resample(reference.pd, grid, transform=frame), in_view=in_view)
    on_reference = resample(cavity, reference.pd.grid, transform=np.linalg.inv(frame))
    floor = reference.pd.grid.to_indices((reference.basion_mm + reference.opisthion_mm) / 2)[2]
    on_reference.data[..., : round(floor)] = 0
    return on_reference


def _with_inner_table(image: Volume, cavity: Volume) -> Volume:
    """Averaging many heads blurs away the edge that any one head has: fluid and meninges right up
    to a thin, dark inner table."""
    inside = cavity.data > 0.5
    floor = np.flatnonzero(inside.any(axis=(0, 1)))[0]
    table = dilate(inside, _INNER_TABLE_MM) & ~inside
    table[..., :floor] = False
    rim = inside & ~erode(inside, _INNER_TABLE_MM)
    filled = np.maximum(image.data, rim * np.median(image.data[rim]))
    return image.with_data(filled * (1 - np.float32(_INNER_TABLE_DARKENING) * table))


def make_phantom(
    reference: Reference,
    cavity: Volume,
    *,
    scale: float,
    seed: int,
    voxel_mm: float = 1.0,
    n_rescans: int = 0,
) -> Phantom:
    """The reference and its `cavity` at `scale` times their length, bent and turned at random."""
    rng = np.random.default_rng(seed)
    grid = Grid.spanning(reference.t1.grid.corners_mm * scale * 1.04, voxel_mm)
    knots = grid.with_spacing(8.0)

    def smooth_noise(sigma_mm: float) -> np.ndarray:
        noise = gauss(rng.standard_normal(knots.shape), sigma_mm, spacing_mm=knots.spacing_mm)
        return (noise - noise.mean()) / noise.std()

    bending_mm = _BENDING_MM * np.stack([smooth_noise(24) for _ in range(3)], axis=-1)
    bending = Deformation.from_mm(bending_mm, knots.affine)
    to_reference = np.diag([*(rng.uniform(0.97, 1.03, 3) / _PROPORTIONS / scale), 1])

    def scan(source: Volume) -> Volume:
        clean = warp(source, bending, grid, transform=to_reference).data
        shading = resample(Volume(smooth_noise(60), knots.affine), grid, outside=None).data
        real, imaginary = _NOISE * rng.standard_normal((2, *grid.shape), np.float32)
        magnitude = np.hypot(clean / clean.max() * np.exp(_SHADING * shading) + real, imaginary)
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_euler("xyz", rng.uniform(-6, 6, 3), degrees=True).as_matrix()
        pose[:3, 3] = rng.uniform(-8, 8, 3)
        return Volume(np.rint(1000 * magnitude).astype(np.int16), pose @ grid.affine)

    t1_source, pd_source = (_with_inner_table(v, cavity) for v in (reference.t1, reference.pd))
    t1, pd, *rescans = map(scan, (t1_source, pd_source, *[t1_source] * n_rescans))
    inside = warp(cavity, bending, grid, transform=to_reference).data > 0.5
    return Phantom(t1, pd, t1.with_data(inside), tuple(rescans))
