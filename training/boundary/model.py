"""The network of calvaria.boundary.network in torch, on patches, with its loss."""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from calvaria.boundary.features import N_FEATURES
from calvaria.boundary.network import LEAST_SCALE_MM, REACHES, SHARED_WIDTH, WIDTH
from training.boundary.batches import Batch
from training.boundary.patches import PATCH_SIZE

# A volume depends on the mean error, which the median that an absolute loss finds does not mend.
_REGIONAL_WEIGHT = 0.8
# Hard places count less: by the likelihood at a power of 1 (Seitzer et al. 2022).
_FOCUS = 0.7
# A real head's label is the model's own, so two scans of it mostly have to agree with each other.
_CONSENSUS = 0.7


class Network(nn.ModuleDict):
    def __init__(self) -> None:
        sizes = {
            "first": (N_FEATURES, WIDTH),
            "second": (WIDTH, WIDTH),
            "survey": (WIDTH, WIDTH),
            "summary": (WIDTH, WIDTH),
            "context": (WIDTH, WIDTH),
            "last": (WIDTH, 4),
        }
        for block in range(len(REACHES)):
            sizes[f"mix{block}"] = (WIDTH + SHARED_WIDTH, WIDTH)
            sizes[f"update{block}"] = (WIDTH, WIDTH)
        super().__init__({name: nn.Linear(*size) for name, size in sizes.items()})

    def forward(self, batch: Batch) -> torch.Tensor:
        with torch.autocast("cpu", torch.bfloat16):
            own, others = batch.features.tensor_split([PATCH_SIZE], dim=1)
            survey = self["survey"](self["first"](others.contiguous()).relu_()).relu_()
            shares = batch.surveyed / batch.surveyed.sum(1, keepdim=True).clamp(min=1)
            context = self["context"](self["summary"](shares[:, None] @ survey).relu_())
            state = self["second"](self["first"](own.contiguous()).relu_()) + context
            for block, reach in enumerate(REACHES):
                shared = batch.averages[reach] @ state[..., :SHARED_WIDTH]
                hidden = self[f"mix{block}"](torch.cat([state, shared], dim=-1)).relu_()
                state = state + self[f"update{block}"](hidden)
        return self["last"](state.float())

    def export(self, path: Path) -> None:
        arrays = {}
        for name, layer in self.items():
            arrays[name] = layer.weight.detach().numpy().T.astype(np.float16)
            arrays[f"{name}_bias"] = layer.bias.detach().numpy()
        np.savez(path, format_version=1, **arrays)


def losses(outputs: torch.Tensor, batch: Batch, n_pairs: int) -> tuple[torch.Tensor, torch.Tensor]:
    """The loss, and the mean absolute errors in mm of the fine vertices and of their patches.

    The batch ends with `n_pairs` pairs, each of one place in two scans of a real head.
    """
    step, scale, regional, visible = outputs.unbind(-1)
    scale, regional = (LEAST_SCALE_MM + functional.softplus(raw) for raw in (scale, regional))
    weights = batch.weights * torch.where(batch.visible, 1.0, 0.1)
    errors = step - batch.steps_mm

    def per_patch(values: torch.Tensor) -> torch.Tensor:
        return (values * weights).sum(1) / weights.sum(1)

    def absolute(values: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return (values**2 + 0.05**2).sqrt(), (per_patch(values) ** 2 + 0.02**2).sqrt()

    sizes, bias = absolute(errors - _consensus(errors.detach(), scale.detach(), n_pairs))
    expected, counts = per_patch(regional), weights.mean(1)
    loss = (weights * sizes / scale.detach() ** _FOCUS).mean()
    loss = loss + _REGIONAL_WEIGHT * (counts * bias / expected.detach() ** _FOCUS).mean()
    sizes, bias = absolute(errors.detach())
    loss = loss + 0.25 * (batch.weights * (sizes / scale + scale.log())).mean()
    loss = loss + 0.08 * (bias / expected + expected.log()).mean()
    loss = loss + 0.5 * functional.binary_cross_entropy_with_logits(visible, batch.visible.float())
    fine = counts * ~batch.coarse
    return loss, (torch.stack([per_patch(sizes), bias]) * fine).sum(1) / fine.sum()


def _consensus(errors: torch.Tensor, scales: torch.Tensor, n_pairs: int) -> torch.Tensor:
    """What a pair agrees on is partly no error. The surer scan has more say."""
    first = len(errors) - 2 * n_pairs
    errors, precisions = (v[first:].view(n_pairs, 2, PATCH_SIZE) for v in (errors, scales**-2))
    agreed = (errors * precisions).sum(1) / precisions.sum(1)
    return functional.pad(_CONSENSUS * agreed.repeat_interleave(2, dim=0), (0, 0, first, 0))
