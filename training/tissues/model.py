"""The networks of `calvaria.head.anatomy.network` in torch, under the same names."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from calvaria.head.anatomy.inputs import SECOND_CONTRASTS
from calvaria.head.anatomy.network import N_FEATURES
from calvaria.head.anatomy.structures import Structure

_FINE, _MEDIUM, _COARSE, _HIDDEN = N_FEATURES, 48, 64, 48


class Residual(nn.Linear):
    """Adds a 3x3x3 convolution of its input's positive part. Channels are last."""

    def __init__(self, width: int) -> None:
        super().__init__(27 * width, width)

    def forward(self, values: Tensor) -> Tensor:
        kernel = self.weight.reshape(self.out_features, 3, 3, 3, -1).permute(0, 4, 1, 2, 3)
        sums = functional.conv3d(values.relu().permute(0, 4, 1, 2, 3), kernel, self.bias, padding=1)
        return values + sums.permute(0, 2, 3, 4, 1)


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem = nn.Linear(17 + len(SECOND_CONTRASTS) + len(Structure), 48)
        self.narrow = nn.Linear(48, _FINE)
        self.fine_down, self.fine_up = Residual(_FINE), Residual(_FINE)
        self.medium_down, self.medium_up = Residual(_MEDIUM), Residual(_MEDIUM)
        self.coarse_down, self.coarse_up = Residual(_COARSE), Residual(_COARSE)
        self.to_medium = nn.Linear(8 * _FINE, _MEDIUM)
        self.to_coarse = nn.Linear(8 * _MEDIUM, _COARSE)
        self.from_coarse = nn.Linear(_COARSE, 8 * _MEDIUM)
        self.from_medium = nn.Linear(_MEDIUM, 8 * _FINE)
        self.voxel_in = nn.Linear(N_FEATURES + 3, _HIDDEN)
        self.voxel_hidden = nn.Linear(_HIDDEN, 32)
        self.voxel_out = nn.Linear(32, len(Structure))

    def context_features(self, cells: Tensor) -> Tensor:
        fine = self.fine_down(self.narrow(self.stem(cells).relu()))
        medium = self.medium_down(self.to_medium(_folded(fine)))
        coarse = self.coarse_up(self.coarse_down(self.to_coarse(_folded(medium))))
        medium = self.medium_up(medium + _unfolded(self.from_coarse(coarse)))
        return self.fine_up(fine + _unfolded(self.from_medium(medium)))

    def structure_logits(self, features: Tensor, local: Tensor) -> Tensor:
        hidden = self.voxel_in(torch.cat([features, local], -1)).relu()
        return self.voxel_out(self.voxel_hidden(hidden).relu())


def _folded(values: Tensor) -> Tensor:
    n, x, y, z, _ = values.shape
    parts = values.reshape(n, x // 2, 2, y // 2, 2, z // 2, -1).permute(0, 1, 3, 5, 2, 4, 6)
    return parts.reshape(n, x // 2, y // 2, z // 2, -1)


def _unfolded(values: Tensor) -> Tensor:
    n, x, y, z, _ = values.shape
    parts = values.reshape(n, x, y, z, 2, 2, -1).permute(0, 1, 4, 2, 5, 3, 6)
    return parts.reshape(n, 2 * x, 2 * y, 2 * z, -1)
