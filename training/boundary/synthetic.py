"""Rendering the synthetic examples."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from calvaria.contrast import Contrast
from training.boundary import scanner
from training.boundary.anatomy import Anatomy, draw_anatomy
from training.boundary.appearance import Signals, draw_layers, draw_signals
from training.boundary.examples import write_image, write_truth
from training.boundary.heads import read_head
from training.boundary.painting import paint
from training.boundary.variations import render_extreme, vary_skull

_SHARES = {
    Contrast.T1W: 0.45,
    Contrast.GADOLINIUM: 0.1,
    Contrast.UNIT1: 0.07,
    Contrast.T2W: 0.15,
    Contrast.FLAIR: 0.12,
    Contrast.PDW: 0.11,
}


def render(anatomy: Anatomy, contrast: Contrast, rng: np.random.Generator) -> np.ndarray:
    layers = draw_layers(anatomy.is_child, rng)
    image = scanner.shift_fat(*paint(anatomy, draw_signals(contrast, rng), layers, rng), rng)
    noise_sd, density = np.exp(rng.uniform(np.log(0.008), np.log(0.07))), None
    if contrast is Contrast.UNIT1:
        protons = Signals(*np.ones(len(Signals._fields)))._replace(bone=rng.uniform(0, 0.08))
        density, noise_sd = np.add(*paint(anatomy, protons, layers, rng)), rng.uniform(0.01, 0.04)
    voxel_mm, blur_mm = scanner.draw_resolution(contrast, rng)
    return scanner.acquire(image, voxel_mm, blur_mm, noise_sd, rng, density=density)


def render_heads(
    parent: Path, numbers: Iterable[int], indices: range, n_images: int, *, varied: bool = False
) -> None:
    """Fill `parent` with anatomies of each head, seeded by `indices`. Those there are kept."""
    for number in numbers:
        folders = {index: parent / f"head-{number:02}-{index:02}" for index in indices}
        missing = [n for n, folder in folders.items() if not (folder / "truth.npz").exists()]
        head = read_head(number) if missing else None
        for index in missing:
            rng = np.random.default_rng([number, index])
            anatomy = draw_anatomy(head, rng)
            if varied:
                vary_skull(anatomy, rng)
            distance = anatomy.cavity_distance
            names = rng.choice(list(_SHARES), n_images, p=[*_SHARES.values()])
            for count, contrast in enumerate(map(Contrast, names)):
                extreme = varied and count % 2 and contrast is not Contrast.UNIT1
                image = (render_extreme if extreme else render)(anatomy, contrast, rng)
                image = scanner.as_bytes(image, distance.data < 0)
                write_image(folders[index], count, contrast, image)
            write_truth(folders[index], distance, anatomy.foramen_magnum_mm, rng)
