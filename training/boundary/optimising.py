"""The training loop."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from training.boundary.batches import draw_batch
from training.boundary.examples import Example
from training.boundary.model import Network, losses

_CHECKPOINT_STEPS = 500
_WARM_UP_STEPS = 100


def optimise(
    path: Path,
    choose: Callable[[np.random.Generator], Sequence[Example]],
    n_steps: int,
    rates: tuple[float, float],
    *,
    seed: int,
    focus: float = 0.5,
    slide_sd_mm: float = 0.7,
    start: Path | None = None,
) -> None:
    """Train on the batches that `choose` gives, with a rate that falls from first to last.

    The state is kept at `path` and the running mean of the weights beside it.
    A run that was cut short carries on.
    """
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    network = Network()
    matrices = [layer.weight for name, layer in network.items() if name != "last"]
    others = [p for p in network.parameters() if all(p is not matrix for matrix in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, weight_decay=0.03, adjust_lr_fn="match_rms_adamw", ns_steps=4),
        torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0, fused=True),
    ]
    averaged = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(0.995))
    parts, done = [network, averaged, *optimisers], 0
    if path.exists() or start:
        saved = torch.load(path if path.exists() else start)
        done = saved["step"] if path.exists() else 0
        for part, state in zip(parts, saved["states"], strict=True):
            part.load_state_dict(state)
    errors_mm = []
    for step in range(done, n_steps):
        rng = np.random.default_rng([seed, step])
        rate = np.interp(step, (0, n_steps), rates) * min(1, (step + 1) / _WARM_UP_STEPS)
        batch = draw_batch(choose(rng), rng, slide_sd_mm)
        loss, errors = losses(network(batch), batch, focus)
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0, foreach=True)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = float(rate)
            optimiser.step()
        averaged.update_parameters(network)
        errors_mm.append(errors.numpy())
        if (step + 1) % _CHECKPOINT_STEPS == 0 or step + 1 == n_steps:
            states = [part.state_dict() for part in parts]
            torch.save({"step": step + 1, "states": states}, path.with_suffix(".part"))
            path.with_suffix(".part").replace(path)
            averaged.module.export(path.with_suffix(".npz"))
            local, regional = np.nanmean(errors_mm, axis=0)
            seconds = time.process_time()
            print(
                f"{step + 1}: {local:.3f} mm, regionally {regional:.3f}; {seconds:.0f} s",
                flush=True,
            )
            errors_mm = []
