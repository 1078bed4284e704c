import numpy as np
from scipy.spatial.transform import Rotation

from calvaria.contrast import Contrast
from calvaria.image import Volume
from calvaria.person.joint import has_padding_within, place_image
from calvaria.person.middle import find_middle
from calvaria.person.outline import N_RAYS, Outline, rays


def test_the_middle_is_unbiased_and_the_same_in_any_order(reference):
    head = reference.t1.crop(np.s_[::3, ::3, ::3])
    head = Volume(head.data.astype(np.float32), head.affine)

    def misplaced(nod_deg, shift_mm):
        """As if the scan's own alignment were this far off."""
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_euler("x", nod_deg, degrees=True).as_matrix()
        pose[0, 3] = shift_mm
        radii_mm, seen = np.full(N_RAYS, 60.0), np.ones(N_RAYS, bool)
        return Outline(radii_mm, seen, Contrast.T1W, pose, np.zeros((2, 3)))

    outlines = [misplaced(2, 1), misplaced(1, -3), misplaced(-3, 2)]
    middle = find_middle([head] * 3, outlines)
    to_scanner = np.array([one.acpc_to_scanner for one in outlines]) @ middle.to_acpc
    assert np.abs(to_scanner[:, :3, :3] - np.eye(3)).max() < 0.003
    assert np.abs(to_scanner[:, :3, 3]).max() < 0.2
    backwards = find_middle([head] * 3, outlines[::-1])
    np.testing.assert_array_equal(backwards.to_acpc[::-1], middle.to_acpc)


def test_padding_within_the_cavity_is_out_of_view():
    image, outline_mm = Volume(np.ones((60, 60, 60), np.float32), np.eye(4)), 30 + 20 * rays()
    image.data[..., 55:] = 0
    assert not has_padding_within(image, np.eye(4), outline_mm)
    image.data[..., 44:] = 0
    assert has_padding_within(image, np.eye(4), outline_mm)
    _, in_view = place_image(image, np.eye(4), image.grid, is_padded=True)
    assert in_view[30, 30].tolist() == [True] * 42 + [False] * 18
