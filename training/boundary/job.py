"""The job that makes the boundary's weights."""

import numpy as np
from scipy.spatial import KDTree

from calvaria.boundary import meshes
from calvaria.boundary.completion import CENTRE_MM
from calvaria.boundary.network import WEIGHTS_FILE, as_weights
from calvaria.mesh.surface import unit_vectors
from training.boundary.examples import Example, read_examples, whole_folders
from training.boundary.heads import FITTED
from training.boundary.optimising import BATCH_SIZE, optimise
from training.boundary.people import SEVERAL, SHARP, read_person
from training.boundary.real import teach
from training.boundary.synthetic import render_heads
from training.folders import PACKAGE, WORK

FOLDER = WORK / "boundary"


def _examples(name: str) -> list[Example]:
    return [example for own in whole_folders(FOLDER / name) for example in read_examples(own)]


def _some(examples: list[Example], count: int, rng: np.random.Generator) -> list[Example]:
    return [examples[n] for n in rng.integers(len(examples), size=count)]


def first_round() -> None:
    """Synthetic heads alone."""
    render_heads(FOLDER / "synthetic", FITTED, range(8), n_images=14)
    synthetic = _examples("synthetic")
    optimise(
        FOLDER / "round-1.pt",
        lambda rng: _some(synthetic, BATCH_SIZE, rng),
        6000,
        (4e-3, 2e-3),
        seed=1,
    )


def later_round(number: int, n_steps: int, rates: tuple[float, float]) -> None:
    """Synthetic heads, and real ones as the round before saw them."""
    render_heads(FOLDER / "varied", FITTED, range(8, 13), n_images=12, varied=True)
    teacher = as_weights(weights_of(f"round-{number - 1}"))
    for kind, names, n_copies in (("sharp", SHARP, 36), ("several", SEVERAL, 2)):
        for name in names:
            teach(FOLDER / f"{kind}-{number}" / name, read_person(name), teacher, n_copies, number)
    mixture = [
        (_examples("synthetic"), 9),
        (_examples("varied"), 10),
        (_examples(f"sharp-{number}"), 6),
        (_examples(f"several-{number}"), 3),
    ]
    optimise(
        FOLDER / f"round-{number}.pt",
        lambda rng: [one for examples, count in mixture for one in _some(examples, count, rng)],
        n_steps,
        rates,
        seed=number,
        focus=0.75,
        start=FOLDER / f"round-{number - 1}.pt",
    )


def usual_radii_mm() -> np.ndarray:
    """The mean cavity of the synthetic anatomies and their mirror images."""
    directions = meshes.sphere(meshes.FINE).vertices_mm
    radii_mm = []
    for folder in whole_folders(FOLDER / "synthetic"):
        outward_mm = np.load(folder / "truth.npz")["fine"] - CENTRE_MM
        nearest = KDTree(unit_vectors(outward_mm))
        for mirror in (1, -1):
            around = nearest.query(directions * (mirror, 1, 1), 3)[1]
            radii_mm.append(np.linalg.norm(outward_mm[around], axis=-1).mean(axis=1))
    return np.mean(radii_mm, axis=0, dtype=np.float32)


def weights_of(name: str) -> dict[str, np.ndarray]:
    return {**np.load(FOLDER / f"{name}.npz"), "usual_radii_mm": usual_radii_mm()}


def main() -> None:
    first_round()
    later_round(2, 8000, (2.4e-3, 1e-3))
    later_round(3, 6500, (1e-3, 0))
    np.savez(PACKAGE / "boundary" / WEIGHTS_FILE, **weights_of("round-3"))
