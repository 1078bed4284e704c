"""The two networks. `training.tissues` fits their weights.

Arrays have their channels last. Work is cut into fixed pieces, so that the result is the
same at any thread count.
"""

from functools import cache
from pathlib import Path

import numpy as np

from calvaria._compute import each
from calvaria.head.anatomy.inputs import folded
from calvaria.image.layers import add_convolution, dense, raise_rows_to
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
    medium = _residual("medium_down", _halved("to_medium", fine))
    coarse = _halved("to_coarse", medium)
    coarse = _residual("coarse_up", _residual("coarse_down", coarse))
    _add_doubled("from_coarse", coarse, medium)
    beside = folded(dilate(needed, 1.8)).max(axis=3)
    _add_doubled("from_medium", _residual("medium_up", medium, beside), fine)
    return _residual("fine_up", fine, needed)


def structure_logits(inputs: np.ndarray) -> np.ndarray:
    """The classifier of voxels: (structures, n), from (n, features and local images)."""
    *hidden_layers, (weight, bias) = _voxel_layers()
    values = inputs.T
    for matrix, offset in hidden_layers:
        values = matrix @ values
        raise_rows_to(values, -offset[:, 0])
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


def _halved(name: str, values: np.ndarray) -> np.ndarray:
    """A layer that makes one cell of eight. Plane by plane, it stays in the processor's cache."""
    pairs = values.reshape(-1, 2, *values.shape[1:])
    return np.concatenate(each(lambda pair: _dense(name, folded(pair)), pairs))


def _add_doubled(name: str, cells: np.ndarray, target: np.ndarray) -> None:
    """Add to `target` a layer that makes eight of each of the `cells`."""
    n_x, n_y, n_z, _ = cells.shape
    pairs = target.reshape(n_x, 2, n_y, 2, n_z, -1)

    def add(x: int) -> None:
        pairs[x] += _dense(name, cells[x]).reshape(n_y, n_z, 2, 2, -1).transpose(2, 0, 3, 1, 4)

    each(add, range(n_x))


def _residual(name: str, values: np.ndarray, needed: np.ndarray | None = None) -> np.ndarray:
    """Add to `values`, in place, a 3x3x3 convolution of their positive part."""
    add_convolution(values, *_layer(name), needed)
    return values
