"""Is the resolution that is read from an image the one that it was degraded to?

python benchmarks/resolution.py SCAN ...

Each scan should be sharp, with voxels of about 1 mm. The expected figure is the thickness of the
slices, or the blur's full width at half maximum, added in squares to the scan's voxel.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage
from tables import print_table

from calvaria.conforming import conform_scan
from calvaria.image import Volume, gauss
from calvaria.image.resampling import FWHM_PER_SIGMA
from calvaria.quality.resolution import estimate_resolution_mm


def degraded(scan: Volume) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Names, voxels, and the width in mm that each axis is expected to have."""
    data, voxel_mm = scan.data, scan.spacing_mm
    yield "Unchanged", data, voxel_mm
    resliced = ndimage.uniform_filter(data, 2)
    yield "Resliced by half a voxel", resliced, np.sqrt(2) * voxel_mm
    for sigma_mm in (0.7, 1.5, 2.5):
        blurred = gauss(data, sigma_mm, spacing_mm=voxel_mm)
        expected_mm = np.hypot(voxel_mm, FWHM_PER_SIGMA * sigma_mm)
        yield f"Gaussian blur of {sigma_mm} mm", blurred, expected_mm
        if sigma_mm == 1.5:
            noise = np.random.default_rng(0).standard_normal(data.shape, np.float32)
            noisy = np.abs(blurred + 0.04 * np.percentile(data, 90) * noise)
            yield "The same, then 4 % noise", noisy, expected_mm
    for n in (3, 5):
        whole = data[:, :, : data.shape[2] // n * n]
        copied = whole.reshape(*whole.shape[:2], -1, n).mean(axis=-1).repeat(n, axis=2)
        yield f"{n} slices averaged, and repeated", copied, voxel_mm * (1, 1, n)
        linear = ndimage.uniform_filter1d(copied, n, axis=2)
        yield f"{n} slices averaged, and interpolated", linear, voxel_mm * (1, 1, n)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scans", type=Path, nargs="+")
    results = defaultdict(list)
    for path in parser.parse_args().scans:
        scan = conform_scan(path).volume
        for name, data, expected_mm in degraded(scan):
            found_mm = estimate_resolution_mm(scan.with_data(data))
            results[name].append((expected_mm.max(), found_mm.max()))
    rows = []
    for name, pairs in results.items():
        expected_mm, found_mm = np.transpose(pairs)
        ratio = found_mm / expected_mm
        means = (f"{mm.mean():.1f}" for mm in (expected_mm, found_mm))
        rows.append((name, *means, f"{ratio.min():.2f} to {ratio.max():.2f}"))
    print_table(("Scan", "Expected, mm", "Found, mm", "Found over expected"), rows)


if __name__ == "__main__":
    main()
