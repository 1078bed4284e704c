"""The outer table of the skull, found along rays from the inner one.

Wolters' OSS grows through dark voxels, and so stops at marrow that is as bright as scalp.
The outer table's edge is the last steep rise out of the dark beneath the skin, and that
is what the rays look for. Costs are on the scale of `calvaria.icv.evidence`.
"""

import numpy as np

from calvaria.icv.tissue import TissueLevels
from calvaria.image.filters import gauss
from calvaria.image.resampling import shrink
from calvaria.image.volume import Volume
from calvaria.mesh.search import STEP_MM, Rays, best_offsets, enclosed, ramp, shifted
from calvaria.mesh.surface import Surface, isosurface

_REACH_MM = 18.0
_LEAST_SKULL_MM, _LEAST_SCALP_MM = 2.0, 2.5
# A usual thickness, and what it costs to differ from it where the image is silent.
_USUAL_MM = 5.0
_VAULT_RELUCTANCE, _BASE_RELUCTANCE = 0.004, 0.15
_DARK_GAIN, _BRIGHT_COST, _EDGE_GAIN = 0.4, 0.08, 2.0
_DIP_EDGE = 0.5
# Suppressed fat is as dark as bone, and lies just beneath the skin.
_THIN_SCALP_MM, _THIN_SCALP_COST = 5.5, 0.6
_STIFFNESS = 0.15


def find_outer_table(t1: Volume, cavity: Volume, head: Volume, levels: TissueLevels) -> Surface:
    """All on the AC-PC grid: `t1` with white matter at 1, and two shapes from 0 to 1."""
    inner = isosurface(shrink(cavity.with_data(gauss(cavity.data, 1.0)), 2.5)).smoothed(10)
    rays = Rays.through(inner, 0, _REACH_MM)
    image, offsets_mm = rays.profiles(t1), rays.offsets_mm.astype(np.float32)
    skin_mm = STEP_MM * np.cumprod(rays.profiles(head) > 0.5, axis=1).sum(axis=1, keepdims=True)
    skin_mm[skin_mm > _REACH_MM] = np.inf

    tissue = 0.8 * levels.grey
    dark = 1 - ramp(image, 0.35 * tissue, 0.75 * tissue)
    # Between bright marrow and fat, a thin table is only a dip.
    walls = [np.max([shifted(image, side * mm) for mm in (1, 2, 3)], axis=0) for side in (-1, 1)]
    dip = ramp(np.minimum(*walls) - image, 0.1, 0.3) * (offsets_mm > _LEAST_SKULL_MM)
    dark = np.maximum(dark, dip)
    per_mm = _BRIGHT_COST * (1 - dark) - _DARK_GAIN * dark
    # Fat must not draw the edge away from the dimmer muscle or galea beneath it.
    capped = np.minimum(image, tissue)
    edge = np.clip(shifted(capped, 1) - shifted(capped, -1), 0, None) / tissue
    edge = np.maximum(edge, _DIP_EDGE * shifted(dip, -1) * (1 - shifted(dip, 0.5)))
    # Below the vault, dark is as often air as bone.
    _, y, z = inner.vertices_mm.T
    vault = ramp(rays.directions[:, 2], -0.75, -0.3) * ramp(z - 0.2 * y, -25, -10)
    reluctance = _BASE_RELUCTANCE * (_VAULT_RELUCTANCE / _BASE_RELUCTANCE) ** vault[:, None]

    costs = enclosed(per_mm) - _EDGE_GAIN * edge + reluctance * (offsets_mm - _USUAL_MM) ** 2
    costs += 3 * np.maximum(_LEAST_SKULL_MM - offsets_mm, 0)
    costs += 2 * np.maximum(offsets_mm - (skin_mm - _LEAST_SCALP_MM), 0)
    costs += _THIN_SCALP_COST * np.maximum(offsets_mm - (skin_mm - _THIN_SCALP_MM), 0)
    return rays.moved(best_offsets(rays, costs, _STIFFNESS)).smoothed(3)
