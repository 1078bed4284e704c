"""The resolution that an image really has, whatever its grid says.

A head is made of tissues with sharp borders, so the power of its gradient along a line is the
same at every frequency (Porod's law), in any contrast. Where it falls, the scan was blurred.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from calvaria.image.resampling import FWHM_PER_SIGMA
from calvaria.image.volume import Volume

_LINE_SPACING_MM = 4.0
# In cycles per mm: above the shape of the head, and below most blur.
_PLATEAU = (0.035, 0.075)
# Far enough down that anatomy never gets there.
_FALL = 0.15
# What is left at the highest frequency is not all noise, or a sharp scan would seem blurred.
_NOISE_SHARE = 0.8
# A slice that differs this little from its neighbour, for a slice of its stack, is a copy.
_COPY = 0.02
# Interpolated slices ripple by more than this, and blur by at least this share of their distance.
_RIPPLE, _BLUR_PER_PERIOD = 0.25, 0.55


def estimate_resolution_mm(volume: Volume) -> np.ndarray:
    """The full width at half maximum of the blur along each array axis, at least a voxel."""
    return np.array([_along(volume, axis) for axis in range(3)])


def resolution_cell_mm(affine: np.ndarray, resolution_mm: np.ndarray) -> np.ndarray:
    """The edges of a voxel of `affine`, stretched to `resolution_mm`, as the columns of a 3x3."""
    edges_mm = affine[:3, :3]
    return edges_mm * (resolution_mm / np.linalg.norm(edges_mm, axis=0))


def _along(volume: Volume, axis: int) -> float:
    voxel_mm = float(volume.spacing_mm[axis])
    steps = np.diff(_lines_through_head(volume, axis))
    if steps.shape[1] * voxel_mm < 2 / _PLATEAU[0] or not steps.any():
        return voxel_mm
    blur_mm = _blur_mm(steps, voxel_mm)
    period_mm = voxel_mm * _interpolation_period(steps, blur_mm / voxel_mm / _BLUR_PER_PERIOD)
    return max(voxel_mm * _copies_per_slice(steps), blur_mm, period_mm)


def _lines_through_head(volume: Volume, axis: int) -> np.ndarray:
    strides = np.maximum(np.rint(_LINE_SPACING_MM / np.delete(volume.spacing_mm, axis)), 1)
    lines = np.moveaxis(volume.data, axis, -1)[:: int(strides[0]), :: int(strides[1])]
    lines = lines.reshape(-1, lines.shape[-1]).astype(np.float32)
    brightness = lines.mean(axis=1)
    return lines[brightness >= np.percentile(brightness, 95) / 2]


def _copies_per_slice(steps: np.ndarray) -> float:
    """Nearest-neighbour enlargement leaves edges as sharp as they were, but repeats slices."""
    change = np.abs(steps).mean(axis=0)
    changing = np.flatnonzero(change > _COPY * np.percentile(change, 95))
    if len(changing) < 2:
        return 1.0
    gaps = np.diff(changing)
    # One long gap is a blank slab.
    return float(gaps[gaps <= np.median(gaps) + 1].mean())


def _interpolation_period(steps: np.ndarray, longest: float) -> float:
    """The distance between the slices that were interpolated, in voxels; else 0.

    Aliasing makes thick slices look sharper than they are, but their profile bends at each.
    """
    bending = np.abs(np.diff(steps)).mean(axis=0)
    usual = uniform_filter1d(bending, 15)
    ripple = (bending - usual) / np.maximum(usual, 0.1 * usual.max() + 1e-12)
    n_padded = 8 * len(ripple)
    amplitude = 2 * np.abs(fft.rfft(ripple, n_padded)) / len(ripple)
    frequency = fft.rfftfreq(n_padded)
    amplitude[frequency * longest < 1] = 0
    if amplitude.max() < _RIPPLE:
        return 0.0
    # Overtones are as strong as the ripple itself.
    first = np.argmax(amplitude > 0.6 * amplitude.max())
    return float(1 / frequency[first + amplitude[first : first + 8].argmax()])


def _blur_mm(steps: np.ndarray, voxel_mm: float) -> float:
    """The width of the Gaussian whose power falls to `_FALL` where the lines' does; else 0."""
    n_steps = steps.shape[1]
    taper = (np.hanning(n_steps + 2)[1:-1] ** 0.3).astype(np.float32)
    power = (np.abs(fft.rfft(steps * taper)) ** 2).mean(axis=0)[1:]
    frequency = fft.rfftfreq(n_steps, voxel_mm)[1:]
    if frequency[-1] < 1.5 * _PLATEAU[1]:
        return 0.0
    # From the power of differences to that of the derivative.
    power = power / np.sinc(frequency * voxel_mm) ** 2
    noise = uniform_filter1d(power / frequency**2, 5).min()
    power = uniform_filter1d(power - _NOISE_SHARE * noise * frequency**2, 3)
    level = power[(frequency > _PLATEAU[0]) & (frequency < _PLATEAU[1])].mean()
    fallen = np.flatnonzero((power < _FALL * level) & (frequency > _PLATEAU[1]))
    if not fallen.size:
        return 0.0
    around = [fallen[0], fallen[0] - 1]
    crossing = np.interp(_FALL * level, power[around], frequency[around])
    variance_mm2 = -np.log(_FALL) / (4 * np.pi**2 * (crossing**2 - np.mean(_PLATEAU) ** 2))
    return float(FWHM_PER_SIGMA * np.sqrt(variance_mm2))
