"""Rendering the synthetic examples."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from calvaria.contrast import Contrast
from training.boundary import scanner
from training.boundary.anatomy import Anatomy, draw_anatomy
from training.boundary.appearance import Signals
from training.boundary.examples import write_image, write_truth
from training.boundary.heads import Head, read_head
from training.boundary.painting import paint
from training.boundary.variations import draw_look, vary_skull

_SHARES = {
    Contrast.T1W: 0.54,
    Contrast.GADOLINIUM: 0.08,
    Contrast.UNIT1: 0.06,
    Contrast.T2W: 0.13,
    Contrast.FLAIR: 0.09,
    Contrast.PDW: 0.1,
}
_N_LOOKS = 9
_CHILD_EVERY = 4
# Anatomies from this index on are late: adults, mostly in T1w, with other shares of the looks.
_N_EARLY = 10
_LATE_T1W_SHARE = 0.5


def render(
    anatomy: Anatomy, contrast: Contrast, rng: np.random.Generator, *, is_late: bool = False
) -> Iterator[np.ndarray]:
    """Two scans of one look. The first is mostly sharp, and the second never."""
    signals, layers = draw_look(contrast, anatomy.is_child, rng, is_late=is_late)
    ideal, density = scanner.shift_fat(*paint(anatomy, signals, layers, rng), rng), None
    if contrast is Contrast.UNIT1:
        protons = Signals(*np.ones(len(Signals._fields)))._replace(bone=rng.uniform(0, 0.08))
        density = np.add(*paint(anatomy, protons, layers, rng))
    for sharp in (rng.random() < (0.8 if contrast.is_t1_weighted else 0.6), False):
        noise_sd = np.exp(rng.uniform(np.log(0.008 if sharp else 0.004), np.log(0.06)))
        if density is not None:
            noise_sd = rng.uniform(0.01, 0.04)
        voxel_mm, blur_mm = scanner.draw_resolution(contrast, rng, sharp=sharp)
        yield scanner.acquire(ideal, voxel_mm, blur_mm, noise_sd, rng, density=density)


def render_heads(parent: Path, numbers: Iterable[int], indices: Sequence[int]) -> list[Path]:
    """An anatomy of each head for each index, in a folder of its own. Those there are kept."""
    folders = []
    for number in numbers:
        head = None
        for index in indices:
            folder = parent / f"head-{number:02}-{index:02}"
            if not (folder / "truth.npz").exists():
                head = head or read_head(number)
                _render_anatomy(folder, head, number, index)
            folders.append(folder)
    return folders


def _render_anatomy(folder: Path, head: Head, number: int, index: int) -> None:
    rng, is_late = np.random.default_rng([number, index]), index >= _N_EARLY
    is_child = not is_late and (number + index) % _CHILD_EVERY == 0
    anatomy = draw_anatomy(head, rng, is_child=is_child)
    if rng.random() < 0.6:
        vary_skull(anatomy, rng)
    distance = anatomy.cavity_distance
    cavity = distance.data < 0
    for look, name in enumerate(rng.choice(list(_SHARES), _N_LOOKS, p=[*_SHARES.values()])):
        contrast = Contrast.T1W if is_late and rng.random() < _LATE_T1W_SHARE else Contrast(name)
        for count, image in enumerate(render(anatomy, contrast, rng, is_late=is_late), 2 * look):
            write_image(folder, count, contrast, scanner.as_bytes(image, cavity))
    write_truth(folder, distance, anatomy.foramen_magnum_mm, rng)
