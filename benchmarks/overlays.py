"""Draw each scan's outlines on its corrected T1, to look at results.

python benchmarks/overlays.py OUTPUT_DIR PICTURE.png [SCAN ...]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from calvaria.image import Grid, Volume, read_scan, resample

# For each column, the axis to cut across and how far from the cavity's centre, in mm.
CUTS = ((0, 3), (0, 28), (1, 22), (1, -35), (2, -28))
HALF_WIDTH_MM = 110
MASK = "_desc-icv_mask.nii.gz"


def plane(volume: Volume, centre_mm: np.ndarray, axis: int, offset_mm: float) -> np.ndarray:
    corners_mm = np.array([centre_mm - HALF_WIDTH_MM, centre_mm + HALF_WIDTH_MM])
    corners_mm[:, axis] = round(centre_mm[axis] + offset_mm)
    return resample(volume, Grid.spanning(corners_mm, 0.5)).data.squeeze(axis).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output_dir", type=Path)
    parser.add_argument("picture", type=Path)
    parser.add_argument("scans", nargs="*")
    arguments = parser.parse_args()
    masks = {p.name.removesuffix(MASK): p for p in sorted(arguments.output_dir.rglob("*" + MASK))}
    names = arguments.scans or list(masks)
    figure = Figure((3.8 * len(CUTS), 3.8 * len(names)), facecolor="black")
    for name, row in zip(names, figure.subplots(len(names), len(CUTS), squeeze=False), strict=True):
        mask = read_scan(masks[name])
        t1 = read_scan(masks[name].with_name(f"{name}_desc-preproc_T1w.nii.gz"))
        outlines = {"red": mask}
        if (dseg := masks[name].with_name(f"{name}_seg-head_dseg.nii.gz")).exists():
            labels = read_scan(dseg).data
            outlines["yellow"] = mask.with_data((labels > 0) & (labels < 5))
            outlines["cyan"] = mask.with_data(labels > 0)
        centre_mm = mask.grid.to_world(np.argwhere(mask.data).mean(axis=0))
        for axes, cut in zip(row, CUTS, strict=True):
            axes.imshow(plane(t1, centre_mm, *cut), "gray", origin="lower", vmin=0, vmax=1200)
            for colour, outline in outlines.items():
                axes.contour(plane(outline, centre_mm, *cut), [0.5], colors=colour, linewidths=0.7)
            axes.axis("off")
        row[0].text(0, 0.95, name, color="yellow", transform=row[0].transAxes)
    figure.subplots_adjust(0, 0, 1, 1, 0, 0)
    figure.savefig(arguments.picture)


if __name__ == "__main__":
    main()
