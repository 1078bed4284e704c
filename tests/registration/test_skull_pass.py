"""The second pass of the fluid, on a spherical head whose brain has shrunk."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import centred_grid, radii

from calvaria.contrast import Contrast
from calvaria.image import Volume
from calvaria.image.filters import gauss
from calvaria.registration import Alignment, Deformation
from calvaria.registration.skull_pass import refine_on_skull

GRID = centred_grid(62)
R = radii(GRID)
INNER_TABLE_MM = 45


def layers(radii_mm, levels):
    return Volume(gauss(np.select([radius > R for radius in radii_mm], levels), 0.6), GRID.affine)


def inner_table_in_reference_mm(contrast, csf, grey):
    """The first pass has left the reference's inner table, which is at 42 mm, 3 mm too far in."""
    reference = SimpleNamespace(
        pd=layers([42, 49, 56], [1, 0.1, 0.8]),
        brain_mask=Volume(R < 40, GRID.affine),
        to_template=np.eye(4),
    )
    scan = layers([15, 26, 40, INNER_TABLE_MM, 52, 59], [csf, 1, grey, csf, 0.04, 1.2])
    coarse = GRID.with_spacing(2.0)
    first = Deformation(np.zeros((3, *coarse.shape), np.float32), coarse.affine)
    alignment = Alignment(np.eye(4), np.eye(4), GRID, 1.0)
    second = refine_on_skull(scan, np.ones(GRID.shape, bool), contrast, reference, alignment, first)
    return np.linalg.norm(second.apply(INNER_TABLE_MM * np.vstack([np.eye(3), -np.eye(3)])), axis=1)


@pytest.mark.parametrize("scan", [(Contrast.T1W, 0.22, 0.7), (Contrast.T2W, 3, 1.4)])
def test_references_skull_leaves_the_brain_for_the_inner_table(scan):
    np.testing.assert_allclose(inner_table_in_reference_mm(*scan), 42, atol=0.8)


@pytest.mark.parametrize("scan", [(Contrast.T1W, 0.05, 0.7), (Contrast.FLAIR, 0.15, 1.2)])
def test_nulled_csf_moves_nothing(scan):
    np.testing.assert_allclose(inner_table_in_reference_mm(*scan), INNER_TABLE_MM)
