"""One head in many forms: those that must not change its ICV, and spoiled ones.

Each function takes an upright 1 mm T1 and its ICV mask, and returns an image to save.
"""

from collections.abc import Callable
from functools import partial

import nibabel as nib
import numpy as np
from nibabel.spatialimages import SpatialImage
from scipy import ndimage
from scipy.spatial.transform import Rotation

from calvaria.image import Grid, Volume, dilate, erode, gauss, resample

Variant = Callable[[Volume, np.ndarray], SpatialImage]


def rng() -> np.random.Generator:
    return np.random.default_rng(0)


def nifti(data: np.ndarray, affine: np.ndarray) -> nib.Nifti1Image:
    return nib.Nifti1Image(data.astype(np.float32), affine)


def white(t1: Volume, icv: np.ndarray) -> float:
    return float(np.percentile(t1.data[icv], 80))


def turn(*angles_deg: float) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_euler("xyz", angles_deg, degrees=True).as_matrix()
    return matrix


def with_matrix(matrix: np.ndarray) -> Variant:
    return lambda t1, _: nifti(t1.data, matrix @ t1.affine)


def with_values(change: Callable[[np.ndarray, np.ndarray, float], np.ndarray]) -> Variant:
    """`change` takes the voxels, the mask and the intensity of white matter."""
    return lambda t1, icv: nifti(change(t1.data.copy(), icv, white(t1, icv)), t1.affine)


def regridded(matrix: np.ndarray, spacing_mm: float = 1.0) -> Variant:
    def variant(t1: Volume, _: np.ndarray) -> SpatialImage:
        box = Grid.spanning(
            Grid(t1.data.shape, np.linalg.inv(matrix) @ t1.affine).corners_mm, spacing_mm
        )
        grid = Grid(box.shape, matrix @ box.affine)
        return nifti(resample(t1, grid, interpolation="bspline").data.clip(0), grid.affine)

    return variant


def reordered(t1: Volume, _: np.ndarray) -> SpatialImage:
    return nifti(t1.data, t1.affine).as_reoriented(np.array([[2, -1], [0, 1], [1, -1]]))


def one_form(
    t1: Volume, _: np.ndarray, *, qform: int, sform: int, stretch: float = 1
) -> SpatialImage:
    image = nifti(t1.data, t1.affine)
    image.set_qform(t1.affine, qform)
    image.set_sform(np.diag([stretch] * 3 + [1]) @ t1.affine, sform)
    return image


def in_units(t1: Volume, _: np.ndarray, *, unit: str, per_mm: float) -> SpatialImage:
    image = nifti(t1.data, np.diag([per_mm] * 3 + [1]) @ t1.affine)
    image.header.set_xyzt_units(unit)
    return image


def big_endian_scaled(t1: Volume, _: np.ndarray) -> SpatialImage:
    header = nib.Nifti2Header(endianness=">")
    return nib.Nifti2Image(t1.data[..., None] * 1e-7, t1.affine, header, dtype=np.int16)


def sprinkled(data: np.ndarray, values: list[float], share: float) -> np.ndarray:
    chosen = rng().random(data.shape) < share
    data[chosen] = rng().choice(values, chosen.sum())
    return data


def head_of(data: np.ndarray, icv: np.ndarray, level: float) -> np.ndarray:
    return ndimage.binary_fill_holes(dilate((gauss(data, 1) > 0.15 * level) | dilate(icv, 6), 2))


def mp2rage(data: np.ndarray, icv: np.ndarray, level: float, *, bone: bool) -> np.ndarray:
    silent = data < 0.08 * level if bone else ~head_of(data, icv, level)
    return np.where(silent, rng().uniform(0, 1.3 * level, data.shape), data.clip(0, 1.3 * level))


def defaced(data: np.ndarray, icv: np.ndarray, _: float, *, margin_mm: float = 5) -> np.ndarray:
    _, y, z = np.indices(data.shape, sparse=True)
    _, y0, z0 = ndimage.center_of_mass(icv)
    return data * (((y - y0) - 0.8 * (z - z0) < 75) | dilate(icv, margin_mm))


def long_neck(t1: Volume, icv: np.ndarray) -> SpatialImage:
    grid = t1.grid.crop(np.s_[:, :, :])
    grid.affine[:3, 3] = grid.to_world(np.array([0, 0, -120]))
    return nifti(np.pad(t1.data, [(0, 0), (0, 0), (120, 0)], "edge"), grid.affine)


def shaded(data: np.ndarray, strength: float) -> np.ndarray:
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in data.shape), indexing="ij", sparse=True)
    return data * (1 + strength * np.sin(0.9 * x + 0.7 * y + 0.8 * z + 0.3))


def cut(t1: Volume, icv: np.ndarray, *, axis: int, end: int, depth_mm: int) -> SpatialImage:
    first, last = np.flatnonzero(icv.any(axis=tuple({0, 1, 2} - {axis})))[[0, -1]]
    box = [slice(None)] * 3
    box[axis] = slice(last - depth_mm) if end else slice(first + depth_mm, None)
    return nifti(t1.data, t1.affine).slicer[tuple(box)]


def blanked(
    data: np.ndarray, icv: np.ndarray, _: float, *, box: tuple, gain: float = 0
) -> np.ndarray:
    centre = np.rint(ndimage.center_of_mass(icv)).astype(int)
    data[tuple(slice(max(c + a, 0), c + b) for c, (a, b) in zip(centre, box, strict=True))] *= gain
    return data


def padded(
    data: np.ndarray, icv: np.ndarray, level: float, *, low: float, high: float
) -> np.ndarray:
    """The top 15 mm of the cavity, and all above, filled evenly from `low` to `high`."""
    gone = data[..., np.flatnonzero(icv.any(axis=(0, 1)))[-15] :]
    gone[...] = level * rng().uniform(low, high, gone.shape)
    return data


def thick(t1: Volume, _: np.ndarray, *, slice_mm: int) -> SpatialImage:
    averaged = ndimage.uniform_filter1d(t1.data, slice_mm, axis=2)
    return nifti(averaged, t1.affine).slicer[:, :, ::slice_mm]


def noisy(data: np.ndarray, deviation: float) -> np.ndarray:
    real, imaginary = rng().normal(0, deviation, (2, *data.shape))
    return np.hypot(data + real, imaginary)


def recontrasted(csf: float, grey: float, wm: float, bone: float = 0, air: float = 0) -> Variant:
    def change(data: np.ndarray, icv: np.ndarray, level: float) -> np.ndarray:
        inside = np.interp(data / level, (0.3, 0.68, 0.95), (csf, grey, wm))
        outside = np.where(dilate(icv, 5) & (bone > 0), bone, data / level * (1 - air * 0.9))
        outside = outside - air * ~head_of(data, icv, level)
        return gauss(np.where(icv, inside, outside), 0.5) + rng().normal(0, 0.01, data.shape)

    return with_values(change)


def ghosted(data: np.ndarray, strength: float) -> np.ndarray:
    spectrum = np.fft.fft(data, axis=1)
    spectrum *= np.exp(1j * strength * rng().normal(size=(data.shape[1], 1)))
    return np.abs(np.fft.ifft(spectrum, axis=1))


def scaled(*factors: float) -> Variant:
    return with_matrix(np.diag([*factors, 1]))


SHEAR = np.array([[1, 0, 0, 0], [0, 1, 0.2, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
FAR = np.array([[1, 0, 0, 900], [0, 1, 0, -2000], [0, 0, 1, 700], [0, 0, 0, 1.0]])
WHOLE = (-300, 300)

# Within 0.5 %.
SAME: dict[str, Variant] = {
    "axes_reordered": reordered,
    "origin_far_away": with_matrix(FAR),
    "header_tilted_30": with_matrix(turn(30, 0, 0)),
    "header_rolled_30": with_matrix(turn(0, 30, 10)),
    "resampled_oblique": regridded(turn(20, 10, -15)),
    "resampled_sheared": regridded(SHEAR),
    "qform_only": partial(one_form, qform=1, sform=0),
    "no_forms": partial(one_form, qform=0, sform=0),
    "sform_stretched": partial(one_form, qform=1, sform=4, stretch=1.08),
    "metres": partial(in_units, unit="meter", per_mm=1e-3),
    "microns": partial(in_units, unit="micron", per_mm=1e3),
    "nifti2_big_endian_scaled": big_endian_scaled,
    "huge_values": with_values(lambda data, *_: data * 1e20),
    "offset": with_values(lambda data, _, level: data - 0.7 * level),
    "bad_voxels": with_values(lambda d, _, level: sprinkled(d, [np.nan, np.inf, -level], 0.005)),
    "bright_voxels": with_values(lambda d, _, level: sprinkled(d, [1e4 * level], 1e-4)),
    "lying_prone": with_matrix(turn(0, 0, 180)),
    "lying_upside_down": with_matrix(turn(180, 0, 0)),
    "axes_mislabelled": with_matrix(turn(90, 0, 90)),
}
# Within 1 %.
NEARLY_SAME: dict[str, Variant] = {
    "noisy_air": with_values(partial(mp2rage, bone=False)),
    "noisy_air_and_bone": with_values(partial(mp2rage, bone=True)),
    "zero_background": with_values(lambda data, icv, level: data * head_of(data, icv, level)),
    "defaced": with_values(defaced),
    "long_neck": long_neck,
    "half_millimetre": regridded(np.eye(4), 0.5),
    "bias_50": with_values(lambda data, *_: shaded(data, 0.5)),
}
# Within 1 % once `missing_ml` is added.
CUT: dict[str, Variant] = {
    "cut_above_15": partial(cut, axis=2, end=1, depth_mm=14),
    "cut_below_15": partial(cut, axis=2, end=0, depth_mm=15),
    "padded_with_zeros": with_values(partial(padded, low=0, high=0)),
    "padded_with_grey": with_values(partial(padded, low=0.7, high=0.7)),
    "padded_with_noise": with_values(partial(padded, low=0, high=1.2)),
}
# A voxel size that is wrong, and still gives a possible head.
MISSCALED: dict[str, Variant] = {
    "voxels_0.85": scaled(0.85, 0.85, 0.85),
    "slices_0.95": scaled(0.95, 1, 1),
}
# Over 1 % only with a warning or a failure.
SPOILED: dict[str, Variant] = {
    "stripped": with_values(lambda data, icv, _: data * icv),
    "stripped_tight": with_values(lambda data, icv, _: data * erode(icv, 2)),
    "stripped_loose": with_values(lambda data, icv, _: data * dilate(icv, 4)),
    "t2w": recontrasted(1.6, 0.8, 0.55),
    "flair": recontrasted(0.15, 0.9, 0.7),
    "pdw": recontrasted(0.9, 1.0, 0.82),
    "ct": recontrasted(0.01, 0.04, 0.03, bone=1.2, air=1),
    "inverted": with_values(lambda data, *_: data.max() - data),
    "infant_sized": scaled(0.72, 0.72, 0.72),
    "voxels_1.2": scaled(1.2, 1.2, 1.2),
    "voxels_2": scaled(2, 2, 2),
    "slices_1.3": scaled(1, 1, 1.3),
    "slices_0.75": scaled(0.75, 1, 1),
    "cut_below_20": partial(cut, axis=2, end=0, depth_mm=20),
    "cut_below_45": partial(cut, axis=2, end=0, depth_mm=45),
    "cut_above_25": partial(cut, axis=2, end=1, depth_mm=25),
    "cut_side_25": partial(cut, axis=0, end=1, depth_mm=25),
    "cut_half": partial(cut, axis=1, end=1, depth_mm=85),
    "zeros_above": with_values(partial(blanked, box=(WHOLE, WHOLE, (40, 300)))),
    "zeros_below": with_values(partial(blanked, box=(WHOLE, WHOLE, (-300, -35)))),
    "zeros_in_front": with_values(partial(blanked, box=(WHOLE, (55, 300), WHOLE))),
    "slab_missing": with_values(partial(blanked, box=(WHOLE, WHOLE, (0, 15)))),
    "signal_void": with_values(partial(blanked, box=((0, 99), (10, 99), (-20, 99)), gain=0.1)),
    "slices_5": partial(thick, slice_mm=5),
    "slices_8": partial(thick, slice_mm=8),
    "noise_10": with_values(lambda data, _, level: noisy(data, 0.1 * level)),
    "noise_20": with_values(lambda data, _, level: noisy(data, 0.2 * level)),
    "noise_40": with_values(lambda data, _, level: noisy(data, 0.4 * level)),
    "blur_1.5": with_values(lambda data, *_: gauss(data, 1.5)),
    "blur_3": with_values(lambda data, *_: gauss(data, 3)),
    "motion_mild": with_values(lambda data, *_: ghosted(data, 0.25)),
    "motion_strong": with_values(lambda data, *_: ghosted(data, 0.7)),
    "wrapped": with_values(lambda data, *_: np.roll(data, 70, axis=1)),
    "bias_90": with_values(lambda data, *_: shaded(data, 0.9)),
    "gamma_0.4": with_values(lambda data, *_: data.clip(0) ** 0.4),
    "gamma_2.5": with_values(lambda data, *_: data.clip(0) ** 2.5),
    "saturated": with_values(lambda data, _, level: data.clip(0, 0.6 * level)),
}
