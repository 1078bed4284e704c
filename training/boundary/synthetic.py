"""Rendering the synthetic examples."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calvaria.contrast import Contrast
from training.boundary import scanner
from training.boundary.anatomy import Anatomy, draw_anatomy
from training.boundary.appearance import Signals, draw_layers, draw_signals
from training.boundary.examples import write_image, write_truth
from training.boundary.heads import Head, read_head
from training.boundary.painting import paint
from training.boundary.variations import render_extreme, render_plain, render_young, vary_skull

Renderer = Callable[[Anatomy, Contrast, np.random.Generator], np.ndarray]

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


def _render_varied(count: int, contrast: Contrast) -> Renderer:
    return render_extreme if count % 2 and contrast is not Contrast.UNIT1 else render


class Series(NamedTuple):
    """Anatomies of each head, seeded by `indices`, and how each of their images is rendered."""

    name: str
    indices: range
    n_images: int
    renderer: Callable[[int, Contrast], Renderer]
    shares: dict[Contrast, float] = _SHARES
    child_share: float = 0.2
    vary: bool = True


_MOSTLY_T1 = {Contrast.T1W: 0.8, Contrast.PDW: 0.1, Contrast.T2W: 0.05, Contrast.FLAIR: 0.05}
USUAL = Series("synthetic", range(8), 14, lambda *_: render, vary=False)
VARIED = Series("varied", range(8, 13), 12, _render_varied)
PLAIN = Series("plain", range(13, 14), 14, lambda *_: render_plain, _MOSTLY_T1, 0)
YOUNG = Series("young", range(14, 15), 12, lambda *_: render_young, _MOSTLY_T1, 1)


def render_heads(parent: Path, numbers: Iterable[int], *all_series: Series) -> None:
    """Give each series a folder under `parent`. Anatomies that are there are kept."""
    for number in numbers:
        head = None
        for series in all_series:
            for index in series.indices:
                folder = parent / series.name / f"head-{number:02}-{index:02}"
                if not (folder / "truth.npz").exists():
                    head = head or read_head(number)
                    _render_anatomy(folder, head, series, np.random.default_rng([number, index]))


def _render_anatomy(folder: Path, head: Head, series: Series, rng: np.random.Generator) -> None:
    anatomy = draw_anatomy(head, rng, series.child_share)
    if series.vary:
        vary_skull(anatomy, rng)
    distance = anatomy.cavity_distance
    names = rng.choice(list(series.shares), series.n_images, p=[*series.shares.values()])
    for count, contrast in enumerate(map(Contrast, names)):
        image = series.renderer(count, contrast)(anatomy, contrast, rng)
        write_image(folder, count, contrast, scanner.as_bytes(image, distance.data < 0))
    write_truth(folder, distance, anatomy.foramen_magnum_mm, rng)
