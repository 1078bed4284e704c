"""Training examples on disk: a folder for each anatomy, with its images and its starts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calvaria.contrast import Contrast
from calvaria.image.volume import Volume
from training.boundary.starts import draw_start, true_surfaces

_N_STARTS = 10


@dataclass(frozen=True, eq=False)
class Example:
    """An image in bytes on a 1 mm grid, and the coarse and fine starts of its anatomy.

    `view` is 1 where the image has data, or None if it has everywhere.
    """

    image: np.ndarray
    view: np.ndarray | None
    contrast: Contrast
    origin_mm: np.ndarray
    coarse: np.ndarray
    fine: np.ndarray


def write_truth(
    folder: Path, distance: Volume, foramen_mm: np.ndarray, rng: np.random.Generator
) -> None:
    """Written last, since it marks the folder as whole."""
    truths = dict(zip(("coarse", "fine"), true_surfaces(distance, foramen_mm), strict=True))
    for name, truth in truths.items():
        starts = [draw_start(truth, distance, foramen_mm, rng) for _ in range(_N_STARTS)]
        np.save(folder / f"{name}.npy", starts)
    np.savez(
        folder / "truth.npz",
        affine=distance.affine,
        foramen_mm=foramen_mm,
        **{name: truth.vertices_mm for name, truth in truths.items()},
    )


def write_image(
    folder: Path, number: int, contrast: Contrast, image: np.ndarray, view: np.ndarray | None = None
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    np.save(folder / f"image-{number:05}-{contrast}.npy", image)
    if view is not None and not view.all():
        np.save(folder / f"view-{number:05}-{contrast}.npy", view.astype(np.uint8))


def read_examples(folder: Path) -> list[Example]:
    """Those of one anatomy, mapped into memory."""

    def mapped(path: Path) -> np.ndarray:
        return np.asarray(np.load(path, mmap_mode="r"))

    origin_mm = np.load(folder / "truth.npz")["affine"][:3, 3]
    starts = mapped(folder / "coarse.npy"), mapped(folder / "fine.npy")
    examples = []
    for path in sorted(folder.glob("image-*.npy")):
        view = path.with_name(path.name.replace("image", "view"))
        contrast = Contrast(path.stem.split("-")[-1])
        seen = mapped(view) if view.exists() else None
        examples.append(Example(mapped(path), seen, contrast, origin_mm, *starts))
    return examples


def whole_folders(parent: Path) -> list[Path]:
    return sorted(path.parent for path in parent.glob("*/truth.npz"))
