"""The two networks. `training.tissues` fits their weights.

Arrays have their channels last. Work is cut into fixed pieces, so that the result is the
same at any thread count.
"""

from functools import cache
from pathlib import Path

import numpy as np

from calvaria.head.anatomy.inputs import folded
from calvaria.image.layers import add_convolution, dense
from calvaria.image.morphology import dilate

WEIGHTS = Path(__file__).with_name("weights.npz")
N_FEATURES = 16
# The U-Net halves its grid twice.
CELLS_MULTIPLE = 4


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays if "." in name}


def stem(cells: np.ndarray) -> np.ndarray:
    """The U-Net's first layers, which see one cell at a time and so can run on slabs."""
    return _dense("narrow", _dense("stem", cells, rectify=True))


def context_features(fine: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """The U-Net: `N_FEATURES` for each cell, from the result of `stem`, which is overwritten.

    They are right only in the `needed` cells.
    """
    fine = _residual("fine_down", fine)
    medium = _residual("medium_down", _dense("to_medium", folded(fine)))
    coarse = _dense("to_coarse", folded(medium))
    coarse = _residual("coarse_up", _residual("coarse_down", coarse))
    _add_unfolded(medium, _dense("from_coarse", coarse))
    beside = folded(dilate(needed, 1.8)).max(axis=3)
    _add_unfolded(fine, _dense("from_medium", _residual("medium_up", medium, beside)))
    return _residual("fine_up", fine, needed)


def structure_logits(inputs: np.ndarray) -> np.ndarray:
    """The classifier of voxels: (structures, n), from (n, features and local images)."""
    *hidden_layers, (weight, bias) = _voxel_layers()
    values = inputs.T
    for matrix, offset in hidden_layers:
        values = matrix @ values
        np.maximum(values, -offset, out=values)
    logits = weight @ values
    logits += bias
    return logits


@cache
def _voxel_layers() -> list[tuple[np.ndarray, np.ndarray]]:
    """max(x + b, 0) is max(x, -b) + b, so each bias can move on into the next layer's."""
    layers: list[tuple[np.ndarray, np.ndarray]] = []
    for name in ("voxel_in", "voxel_hidden", "voxel_out"):
        weight, bias = _weights()[f"{name}.weight"], _weights()[f"{name}.bias"][:, None]
        layers.append((weight, bias + weight @ layers[-1][1] if layers else bias))
    return layers


def _dense(name: str, values: np.ndarray, *, rectify: bool = False) -> np.ndarray:
    return dense(values, *_layer(name), rectify=rectify)


def _layer(name: str) -> tuple[np.ndarray, np.ndarray]:
    return _weights()[f"{name}.weight"].T, _weights()[f"{name}.bias"]


def _add_unfolded(target: np.ndarray, cells: np.ndarray) -> None:
    x, y, z, _ = cells.shape
    voxels = target.reshape(x, 2, y, 2, z, -1)
    voxels += cells.reshape(x, y, z, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5)


def _residual(name: str, values: np.ndarray, needed: np.ndarray | None = None) -> np.ndarray:
    """Add to `values`, in place, a 3x3x3 convolution of their positive part."""
    add_convolution(values, *_layer(name), needed)
    return values
