import numpy as np
import pytest
from support import centred_grid, coordinates, radii

from calvaria import CalvariaError
from calvaria.image import erode
from calvaria.stripping import planes, strip
from calvaria.stripping.histogram import fit_histogram
from calvaria.stripping.ward import ward


@pytest.mark.parametrize("method", ["peel", "ward", "spamalize"])
def test_brain_is_kept_and_the_mask_stays_in_the_skull(phantom, method):
    mask, cavity = strip(phantom.t1, method).data, phantom.cavity.data
    deep = erode(cavity, 3, spacing_mm=1.5)
    brain = deep & (phantom.t1.data > 0.75 * np.percentile(phantom.t1.data[deep], 90))
    assert mask[brain].mean() > 0.95
    assert cavity[mask].mean() > 0.95


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ward", "low": 5, "high": 2}, "not below"),
        ({"method": "spamalize", "low": 5e4, "high": 6e4}, "no brain"),
        ({"method": "ward", "max_conn": 6}, "max_conn"),
        ({"method": "bet"}, "no method"),
    ],
)
def test_bad_options(phantom, options, message):
    with pytest.raises(CalvariaError, match=message):
        strip(phantom.t1, **options)


def test_histogram_fit_recovers_its_gaussians():
    rng = np.random.default_rng(0)
    parts = [rng.normal(*part) for part in ((30, 12, 30_000), (70, 8, 60_000), (105, 5, 50_000))]
    fit = fit_histogram(np.concatenate(parts))
    np.testing.assert_allclose(fit.means, (30, 70, 105), atol=1)
    np.testing.assert_allclose(fit.bounds, (70 - 16, 105 + 10), atol=1)
    with pytest.raises(CalvariaError):
        fit_histogram(rng.choice([10.0, 50.0], 1000))


def test_envelope_fills_a_sulcus_and_the_connectivity_rules_act():
    grid = centred_grid(46)
    x, y, z = coordinates(grid)
    ball = radii(grid) < 40.5
    sulcus = ball & (np.abs(x - y) < 1) & (z > 20)
    tissue = ball & ~sulcus
    tissue[46, 46, 1:7] = True
    off = {"max_conn": -1, "min_conn": 7}
    assert ward(tissue, **off)[sulcus].mean() > 0.85
    bare = ward(tissue, envelope=False, **off)
    assert bare[46, 46, 4]
    assert not ward(tissue, envelope=False)[46, 46, 4]
    assert ward(tissue, envelope=False, max_conn=-1, min_conn=1).sum() > 1.05 * bare.sum()


def test_plane_operations():
    plane = np.zeros((60, 60), bool)
    plane[5:25, 5:25] = plane[35:50, 5:20] = plane[35:45, 40:50] = plane[5:10, 40:45] = True
    assert planes.three_blobs(plane).sum() == 400 + 225 + 100
    plane[25:35, 10:13] = True
    assert planes.largest_blob(plane).sum() == 400 + 225 + 30
    assert planes.largest_blob(planes.break_isthmus(plane)).sum() == 400
    assert planes.fill_convex(plane)[5:45, 5:45].all()
    plane[10:14, 10:14] = False
    assert planes.close_holes(plane)[5:25, 5:25].all()
    speck = np.pad([[True]], 4)
    assert not planes.median(speck).any()
    assert not planes.clean(speck).any()
