"""A cavity's boundary, searched for damage in the scan that it was found in."""

from dataclasses import dataclass

import numpy as np

from calvaria.image.resampling import sample
from calvaria.image.volume import Volume
from calvaria.quality.damage import Damage, damage_probabilities, damaged, damaged_shares_pct
from calvaria.quality.limits import LIMITS
from calvaria.quality.missing import blank_voxels, shortfall_ml
from calvaria.quality.profiles import (
    OFFSETS_MM,
    Crossings,
    boundary_in_view,
    describe_patches,
    dura_enhancement,
    layout,
    read_voxels,
)


@dataclass(frozen=True, eq=False)
class Inspection:
    """What a gap has taken of the cavity: the voxels of the scan that are `blank` within the
    boundary that was found, and the volume that lies `beyond_ml` it."""

    measurements: dict[str, float | str]
    beyond_ml: float
    blank: np.ndarray


def inspect_boundary(scan: Volume, cavity: Volume, resolution_cell_mm: np.ndarray) -> Inspection:
    """All is in AC-PC space: the `scan` on its own voxels, and the `cavity` on any grid."""
    spheres = layout()
    crossings = Crossings.at(spheres.fan.radii_in(cavity))
    profiles = read_voxels(scan, crossings.voxels(scan.grid))
    probabilities = damage_probabilities(describe_patches(profiles, crossings, resolution_cell_mm))
    in_view = boundary_in_view(profiles)
    shares_pct = dict(zip(Damage, damaged_shares_pct(probabilities, in_view), strict=True))
    weights = dict(zip(Damage, damaged(probabilities).T * in_view, strict=True))
    found = [kind for kind in Damage if shares_pct[kind] > LIMITS[kind.measurement]]
    measurements: dict[str, float | str] = {
        kind.measurement: round(float(share_pct), 2) for kind, share_pct in shares_pct.items()
    }
    measurements |= {f"{kind.value}_place": _place(weights[kind]) for kind in found}

    measurements["dura_enhancement"] = round(dura_enhancement(profiles), 3)

    beyond_ml, blank = 0.0, np.zeros(scan.data.shape, bool)
    if gaps := [kind for kind in found if kind in (Damage.MISSING, Damage.SIGNAL_LOSS)]:
        lost = np.sum([weights[kind] for kind in gaps], axis=0) > 0.5
        rays = spheres.rays_to_patches.T @ lost > 0
        blank = blank_voxels(scan, profiles[rays][:, (OFFSETS_MM > 0) & (OFFSETS_MM < 10)])
        blank[blank] = sample(cavity, scan.grid.to_world(np.argwhere(blank))) > 0.5
        beyond_ml = shortfall_ml(spheres.patch_means(crossings.radii_mm), lost)
    return Inspection(measurements, beyond_ml, blank)


def _place(weights: np.ndarray) -> str:
    """Where to look for the patches of these weights, in words."""
    directions = layout().patches.vertices_mm
    along = np.hstack([directions, -directions])
    sides = np.bincount(along.argmax(axis=1), weights, 6)
    names = ("right", "front", "top", "left", "back", "base")
    chosen = [names[side] for side in np.argsort(-sides) if sides[side] >= sides.max() / 2]
    return "all round" if len(chosen) > 3 else "at the " + " and ".join(chosen)
