"""Telling a CT or a phantom from MRI of a head, before either is fitted with a brain.

The image is averaged over blocks of 4 mm, and every level is taken from that of air. So no test
but the first depends on the scale or the offset of the values.
"""

from functools import reduce

import numpy as np
from scipy import ndimage

from calvaria.image.filters import extreme_of_cube
from calvaria.image.volume import Volume

_BLOCK_MM = 4.0
_MIN_BLOCKS = 1000
# Scanners pad a CT's corners with a value below air's -1000 HU.
_BELOW_AIR_HU = -1100
# The lower quartile of a CT's texture, and the upper one of a phantom's, are below these. Blurred
# PD scans, the evenest of heads, have at least 0.004 and 0.047; and their bone is dark.
_CT_TEXTURE, _PHANTOM_TEXTURE = 0.004, 0.025
_BONE_LEVEL, _BONE_SHARE = 1.4, 0.03
_SATURATED_SHARE = 0.2
# The brain's 35 HU as a share of the skull's 300 to 2000.
_BRAIN_OF_BONE = (0.015, 0.12)
_BRAIN_BLOCKS = 13


def why_not_head_mri(volume: Volume) -> str | None:
    """What speaks against it, as the rest of a sentence about the file. None if nothing does."""
    sparse = volume.data[::2, ::2, ::2]
    # Hounsfield units put air at -1000 and the brain at about 35.
    if np.mean(np.abs(sparse + 1000) < 50) > 0.1 and np.mean(np.abs(sparse - 35) < 25) > 0.05:
        return "has the values of a CT"
    blocks = _blocks(volume)
    air, bright = np.percentile(blocks, [2, 95])
    if not bright > air:
        return None
    levels = (blocks - air) / (bright - air)
    if _is_bright_shell(levels / np.percentile(levels, 99.5)):
        return "has the values of a CT: a skull that is many times as bright as the brain"
    inside = ndimage.binary_erosion((levels > 0.25) & ~_padding(levels))
    if np.count_nonzero(inside) < _MIN_BLOCKS:
        return None
    levels /= np.median(levels[inside])
    # A second difference, which a bias field hardly changes.
    low, high = np.percentile(np.abs(ndimage.laplace(levels)[inside]) / 6, [25, 75])
    if low < _CT_TEXTURE and np.mean(levels[inside] > _BONE_LEVEL) > _BONE_SHARE:
        return "has the values of a CT: even soft tissue, and bone that is far brighter"
    if high < _PHANTOM_TEXTURE:
        return f"looks like a phantom: it varies by only {high:.1%} inside, and shows no anatomy"
    if (saturated := np.mean(levels[inside] > 0.999 * levels.max())) > _SATURATED_SHARE:
        return f"has {saturated:.0%} of the head at its highest value, as a windowed CT has"
    return None


def _padding(levels: np.ndarray) -> np.ndarray:
    """Regions of one value that reach the edge of the image."""
    flat = extreme_of_cube(levels, np.maximum) - extreme_of_cube(levels, np.minimum) < 1e-6
    reached = ndimage.binary_propagation(np.zeros_like(flat), mask=flat, border_value=1)
    return ndimage.binary_dilation(reached)


def _is_bright_shell(levels: np.ndarray) -> bool:
    """Whether there is a wide, dim space with something bright on at least five sides."""
    dim = (levels > _BRAIN_OF_BONE[0]) & (levels < _BRAIN_OF_BONE[1])
    filled = ndimage.uniform_filter(dim.astype(float), _BRAIN_BLOCKS, mode="constant")
    middle = np.unravel_index(filled.argmax(), filled.shape)
    if filled[middle] < 0.8:
        return False
    lines = [levels[(*middle[:axis], slice(None), *middle[axis + 1 :])] for axis in range(3)]
    halves = [half for line, at in zip(lines, middle, strict=True) for half in np.split(line, [at])]
    return sum(half.max(initial=0) > 0.3 for half in halves) >= 5


def _blocks(volume: Volume) -> np.ndarray:
    data = volume.data
    for axis, spacing_mm in enumerate(volume.spacing_mm):
        size = int(np.clip(round(_BLOCK_MM / spacing_mm), 1, data.shape[axis]))
        lined_up = np.moveaxis(data, axis, 0)[: data.shape[axis] // size * size]
        with np.errstate(over="ignore", invalid="ignore"):
            total = reduce(np.add, (lined_up[start::size] for start in range(size)))
        data = np.moveaxis(total / size, 0, axis)
    data = np.nan_to_num(data.astype(float), posinf=0, neginf=0)
    if data.min() < _BELOW_AIR_HU:
        unpadded = data[data > data.min()]
        # Blocks on the rim of the padding are too few to reach this far up.
        data = np.maximum(data, np.percentile(unpadded, 15) if unpadded.size else 0)
    return data
