"""A scan's outline, and from several scans in their middle, one cavity."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from calvaria.boundary.error_bar import volume_sd_ml
from calvaria.boundary.features import normalised
from calvaria.boundary.fitting import fit_boundary
from calvaria.contrast import Contrast
from calvaria.image.channel import PlacedChannel
from calvaria.image.morphology import dilate, opening
from calvaria.image.resampling import blur_to, coverage, resample, sample
from calvaria.image.volume import Grid, Volume, transform_points
from calvaria.mesh.filling import inside_fraction
from calvaria.mesh.radial import Fan
from calvaria.person.middle import outline_surface
from calvaria.person.outline import CENTRE_MM, Outline, rays
from calvaria.person.pooling import Estimate
from calvaria.registration.alignment import Alignment
from calvaria.registration.placing import SLAB_EDGE_MM

# A ray's end counts as seen if the scan shows this much on both sides of it.
_BESIDE_MM = 3.0
# Thinner layers of zeros are bone, in a scan whose noise was set to zero.
_PADDING_RADIUS_MM = 3.0


@dataclass(frozen=True, eq=False)
class JointCavity:
    """The share of each voxel in the `cavity`, which goes on where no scan shows it."""

    cavity: Volume
    estimate: Estimate


def measure_outline(
    cavity: Volume,
    in_view: Volume,
    blank: Volume,
    alignment: Alignment,
    foramen_magnum_mm: np.ndarray,
    contrast: Contrast,
) -> Outline:
    """`cavity` and `in_view` lie in AC-PC space, and the padding `blank` in the scanner's."""
    radii_mm = Fan(CENTRE_MM, outline_surface(rays())).radii_in(cavity)
    sides_mm = (
        CENTRE_MM + np.array([radii_mm - _BESIDE_MM, radii_mm + _BESIDE_MM])[..., None] * rays()
    )
    padded = sample(blank, transform_points(alignment.acpc_to_scanner, sides_mm)) > 0.5
    inner, outer = (sample(in_view, sides_mm) > 0.5) & ~padded
    seen = inner & outer
    return Outline(radii_mm, seen, contrast, alignment.acpc_to_scanner, foramen_magnum_mm)


def has_padding_within(image: Volume, to_scanner: np.ndarray, outline_mm: np.ndarray) -> bool:
    """Whether zeros, as from defacing or reslicing, reach into the person's cavity."""
    points_mm = transform_points(to_scanner, outline_mm - _BESIDE_MM * rays())
    return bool((sample(image, points_mm[image.grid.contains(points_mm)]) <= 0).any())


def place_image(
    image: Volume, to_scanner: np.ndarray, grid: Grid, *, is_padded: bool
) -> tuple[Volume, np.ndarray]:
    """An image on the middle's `grid` by one interpolation, and where it is in view.

    If it `is_padded`, its solid regions of zeros are out of view, so that others show them.
    """
    sharp = blur_to(image, 1.0) if image.spacing_mm.min() < 0.8 else image
    placed = resample(sharp, grid, transform=to_scanner, interpolation="bspline")
    in_view = coverage(image.grid, grid, transform=to_scanner)
    if is_padded:
        empty = resample(image, grid, transform=to_scanner, outside=None).data <= 0
        in_view &= ~dilate(opening(empty, _PADDING_RADIUS_MM), SLAB_EDGE_MM)
    return placed, in_view


def fit_joint_cavity(
    channels: Sequence[PlacedChannel], start_mm: np.ndarray, foramen_magnum_mm: np.ndarray
) -> JointCavity:
    """One boundary for all `channels`, from the outline `start_mm`."""
    grid = channels[0].volume.grid
    start = inside_fraction(outline_surface(start_mm), grid)
    boundary = fit_boundary(channels, start.with_data(start.data > 0.5), foramen_magnum_mm)
    cavity = inside_fraction(boundary.surface, grid)
    shown = reduce(np.logical_or, (channel.in_view for channel in channels))
    seen_ml, missing_ml = (
        float(cavity.data[part].sum(dtype=np.float64)) * grid.voxel_ml for part in (shown, ~shown)
    )
    return JointCavity(cavity, Estimate(seen_ml, volume_sd_ml(boundary), missing_ml))


def mean_image(channels: Sequence[PlacedChannel], cavity: Volume) -> tuple[Volume, Contrast]:
    """The mean of the commonest contrast's channels, with the brain near 1000."""
    counts = Counter(channel.contrast for channel in channels)
    contrast = max(Contrast, key=counts.__getitem__)
    # Whole numbers, whose sum does not depend on the order.
    total, n_images = np.zeros((2, *cavity.data.shape), np.int32)
    for channel in channels:
        if channel.contrast is contrast and (image := normalised(channel, cavity.data > 0.5)):
            total += np.rint(1000 * np.maximum(image.data, 0)).astype(np.int32)
            n_images += channel.in_view
    return cavity.with_data((total // np.maximum(n_images, 1)).astype(np.int16)), contrast
