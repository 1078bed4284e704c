"""The job that makes the boundary's weights."""

import numpy as np
from scipy.spatial import KDTree

from calvaria.boundary import meshes
from calvaria.boundary.completion import CENTRE_MM
from calvaria.boundary.network import WEIGHTS_FILE, as_weights
from calvaria.mesh.surface import unit_vectors
from training.boundary.examples import Example, read_examples, whole_folders
from training.boundary.heads import FITTED
from training.boundary.optimising import optimise
from training.boundary.people import SEVERAL, SHARP, read_person
from training.boundary.real import teach
from training.boundary.synthetic import PLAIN, USUAL, VARIED, YOUNG, render_heads
from training.folders import PACKAGE, WORK

FOLDER = WORK / "boundary"


def _examples(name: str) -> list[Example]:
    return [example for own in whole_folders(FOLDER / name) for example in read_examples(own)]


def _train(
    number: int,
    mixture: list[tuple[list[Example], int]],
    n_steps: int,
    rates: tuple[float, float],
    **options: float,
) -> None:
    """Each batch has the given number of patches from each list of examples."""

    def choose(rng: np.random.Generator) -> list[Example]:
        return [own[n] for own, count in mixture for n in rng.integers(len(own), size=count)]

    start = FOLDER / f"round-{number - 1}.pt" if number > 1 else None
    optimise(
        FOLDER / f"round-{number}.pt", choose, n_steps, rates, seed=number, start=start, **options
    )


def _teach(number: int, n_copies: int, n_thinned: int) -> tuple[list[Example], list[Example]]:
    """The sharp real heads and those in several contrasts, as the round before saw them."""
    teacher = as_weights(weights_of(f"round-{number - 1}"))
    for name in SHARP:
        teach(
            FOLDER / f"sharp-{number}" / name,
            read_person(name),
            teacher,
            n_copies,
            number,
            n_thinned,
        )
    for name in SEVERAL:
        teach(FOLDER / f"several-{number}" / name, read_person(name), teacher, 2, number)
    return _examples(f"sharp-{number}"), _examples(f"several-{number}")


def first_round() -> None:
    """Synthetic heads alone."""
    render_heads(FOLDER, FITTED, USUAL)
    _train(1, [(_examples(USUAL.name), 28)], 6000, (4e-3, 2e-3))


def second_round() -> None:
    """With real heads, and more varied synthetic ones."""
    render_heads(FOLDER, FITTED, VARIED)
    sharp, several = _teach(2, n_copies=36, n_thinned=0)
    mixture = [(_examples(USUAL.name), 9), (_examples(VARIED.name), 10), (sharp, 6), (several, 3)]
    _train(2, mixture, 6500, (2.4e-3, 1.2625e-3), focus=0.75)


def third_round() -> None:
    """With more thin skulls and worse starts. Part of the first series makes room in memory."""
    render_heads(FOLDER, FITTED, PLAIN, YOUNG)
    sharp, several = _teach(3, n_copies=26, n_thinned=9)
    mixture = [
        (_examples(USUAL.name)[::3], 5),
        (_examples(VARIED.name), 8),
        (_examples(PLAIN.name), 4),
        (_examples(YOUNG.name), 3),
        (sharp, 6),
        (several, 2),
    ]
    _train(3, mixture, 6000, (1.2e-3, 0), focus=0.75, slide_sd_mm=1.3)


def usual_radii_mm() -> np.ndarray:
    """The mean cavity of the synthetic anatomies and their mirror images."""
    directions = meshes.sphere(meshes.FINE).vertices_mm
    radii_mm = []
    for folder in whole_folders(FOLDER / USUAL.name):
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
    second_round()
    third_round()
    np.savez(PACKAGE / "boundary" / WEIGHTS_FILE, **weights_of("round-3"))
