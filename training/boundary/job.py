"""The job that makes the boundary's weights."""

import numpy as np

from training.boundary.examples import Example, read_examples, whole_folders
from training.boundary.heads import FITTED
from training.boundary.optimising import BATCH_SIZE, optimise
from training.boundary.synthetic import render_heads
from training.folders import WORK

FOLDER = WORK / "boundary"


def _examples(name: str) -> list[Example]:
    return [example for own in whole_folders(FOLDER / name) for example in read_examples(own)]


def _some(examples: list[Example], count: int, rng: np.random.Generator) -> list[Example]:
    return [examples[n] for n in rng.integers(len(examples), size=count)]


def first_round() -> None:
    """Synthetic heads alone."""
    render_heads(FOLDER / "synthetic", FITTED, n_anatomies=8, n_images=14)
    synthetic = _examples("synthetic")
    optimise(
        FOLDER / "round-1.pt",
        lambda rng: _some(synthetic, BATCH_SIZE, rng),
        6000,
        (4e-3, 2e-3),
        seed=1,
    )
