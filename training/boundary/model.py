"""The network of calvaria.boundary.network in torch, on patches, with its loss."""

from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from calvaria.boundary.features import N_FEATURES
from calvaria.boundary.network import LEAST_SCALE_MM, REACHES, SHARED_WIDTH, WIDTH
from training.boundary.batches import PATCH_SIZE, Batch

# A volume depends on the mean error, which the median that an absolute loss finds does not mend.
_REGIONAL_WEIGHT = 1.0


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


def losses(outputs: torch.Tensor, batch: Batch, focus: float) -> tuple[torch.Tensor, torch.Tensor]:
    """The loss, and the mean absolute errors in mm of the fine vertices and of their patches."""
    step, scale, regional, visible = outputs.unbind(-1)
    scale, regional = (LEAST_SCALE_MM + functional.softplus(raw) for raw in (scale, regional))
    weights = batch.weights * torch.where(batch.visible, 1.0, 0.1)
    errors = step - batch.steps_mm
    sizes = (errors**2 + 0.05**2).sqrt()

    def per_patch(values: torch.Tensor) -> torch.Tensor:
        return (values * weights).sum(1) / weights.sum(1)

    # Hard places count less: by the likelihood at a `focus` of 1 (Seitzer et al. 2022).
    loss = (weights * sizes / scale.detach() ** focus).mean()
    loss += 0.25 * (batch.weights * (sizes.detach() / scale + scale.log())).mean()
    bias, expected = (per_patch(errors) ** 2 + 0.02**2).sqrt(), per_patch(regional)
    counts = weights.mean(1)
    loss += _REGIONAL_WEIGHT * (counts * bias / expected.detach() ** focus * 0.6).mean()
    loss += 0.08 * (bias.detach() / expected + expected.log()).mean()
    loss += 0.5 * functional.binary_cross_entropy_with_logits(visible, batch.visible.float())
    fine = counts * ~batch.coarse
    return loss, (torch.stack([per_patch(sizes), bias]).detach() * fine).sum(1) / fine.sum()
