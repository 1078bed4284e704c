"""The two networks, run with numpy. `training.tissues` fits their weights.

Arrays have their channels last. Work is cut into fixed pieces, so that the result is the
same at any thread count.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calvaria._compute import each
from calvaria.head.anatomy.inputs import folded
from calvaria.image.morphology import dilate

WEIGHTS = Path(__file__).with_name("weights.npz")
N_FEATURES = 16
# The U-Net halves its grid twice.
CELLS_MULTIPLE = 4
# The patches of this many cells stay in the processor's cache.
_CELLS_AT_ONCE = 384


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays if "." in name}


def stem(cells: np.ndarray) -> np.ndarray:
    """The U-Net's first layers, which see one cell at a time and so can run on slabs."""
    return _dense("narrow", _relu(_dense("stem", cells)))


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


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0, out=values)


def _dense(name: str, values: np.ndarray) -> np.ndarray:
    result = values.reshape(-1, values.shape[-1]) @ _weights()[f"{name}.weight"].T
    result += _weights()[f"{name}.bias"]
    return result.reshape(*values.shape[:-1], -1)


def _add_unfolded(target: np.ndarray, cells: np.ndarray) -> None:
    x, y, z, _ = cells.shape
    voxels = target.reshape(x, 2, y, 2, z, -1)
    voxels += cells.reshape(x, y, z, 2, 2, -1).transpose(0, 3, 1, 4, 2, 5)


def _residual(name: str, values: np.ndarray, needed: np.ndarray | None = None) -> np.ndarray:
    """Add to `values`, in place, a 3x3x3 convolution of their positive part."""
    n_x, n_y, n_z, n_channels = values.shape
    padded = np.zeros((n_x + 2, n_y + 2, n_z + 2, n_channels), np.float32)
    np.maximum(values, 0, out=padded[1:-1, 1:-1, 1:-1])
    rows = padded.reshape(n_x + 2, n_y + 2, -1)
    patches = sliding_window_view(rows, (3, 3, 3 * n_channels))[:, :, ::n_channels]
    matrix = np.ascontiguousarray(_weights()[f"{name}.weight"].T)
    bias, n_rows = _weights()[f"{name}.bias"], max(_CELLS_AT_ONCE // n_z, 1)

    def add_plane(x: int) -> None:
        for y in range(0, n_y, n_rows):
            block = np.s_[x, y : y + n_rows, 0:n_z]
            if needed is not None:
                if not (used := np.flatnonzero(needed[block].any(axis=0))).size:
                    continue
                block = np.s_[x, y : y + n_rows, used[0] : used[-1] + 1]
            sums = patches[block].reshape(-1, len(matrix)) @ matrix
            values[block] += sums.reshape(values[block].shape)
        values[x] += bias

    each(add_plane, range(n_x))
    return values
