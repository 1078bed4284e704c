"""Similarity of paired intensities, with its derivative for each moving intensity."""

import math

import numpy as np

from calvaria._compute import inline, kernel
from calvaria._lanes import N_LANES, counting_from, load, store, total
from calvaria.image.separable import as_floats

_BINS = 32


def correlation(fixed: np.ndarray, moving: np.ndarray) -> tuple[float, np.ndarray]:
    """Pearson's r, for images of the same contrast."""
    slopes = np.empty(len(fixed), np.float32)
    return _correlate(as_floats(fixed), as_floats(moving), slopes), slopes


@kernel
def _correlate(fixed: np.ndarray, moving: np.ndarray, slopes: np.ndarray) -> float:
    size = len(fixed)
    fixed_mean = moving_mean = product = 0.0
    fixed_power = moving_power = 1e-12
    for n in range(0, size, N_LANES):
        fixed_mean += total(load(fixed, n, size - n))
        moving_mean += total(load(moving, n, size - n))
    fixed_mean, moving_mean = fixed_mean / size, moving_mean / size
    for n in range(0, size, N_LANES):
        counted = counting_from(0) < size - n
        a = (load(fixed, n, size - n) - fixed_mean) * counted
        b = (load(moving, n, size - n) - moving_mean) * counted
        fixed_power += total(a * a)
        moving_power += total(b * b)
        product += total(a * b)
    scale = 1 / math.sqrt(fixed_power * moving_power)
    score = product * scale
    for n in range(0, size, N_LANES):
        a, b = load(fixed, n, size - n) - fixed_mean, load(moving, n, size - n) - moving_mean
        store(slopes, n, size - n, scale * a - score / moving_power * b)
    return score


def normalised_mutual_information(
    fixed: np.ndarray, moving: np.ndarray
) -> tuple[float, np.ndarray]:
    """Studholme's (H(fixed) + H(moving)) / H(both), for intensities from 0 to 1.

    A quadratic B-spline spreads each moving intensity over three bins, which makes the
    measure smooth in it.
    """
    fixed, moving = as_floats(fixed), as_floats(moving)
    joint = np.full((_BINS, _BINS + 2), 1e-12)
    _count_pairs(fixed, moving, joint)
    joint /= len(fixed)
    of_fixed, of_moving = joint.sum(axis=1), joint.sum(axis=0)
    joint_entropy = -(joint * np.log(joint)).sum()
    entropies = -(of_fixed * np.log(of_fixed)).sum() - (of_moving * np.log(of_moving)).sum()
    score = entropies / joint_entropy
    gain = (score * np.log(joint) - np.log(of_moving)) * (_BINS - 1) / (joint_entropy * len(fixed))
    slopes = np.empty(len(fixed), np.float32)
    _fill_slopes(fixed, moving, gain, slopes)
    return float(score), slopes


@inline
def _bin_of(fixed: float, moving: float) -> tuple[int, int, float]:
    """The row and the first of three columns, and the offset from the middle one."""
    column = int(moving * (_BINS - 1) + 0.5)
    return int(fixed * (_BINS - 1) + 0.5), column, moving * (_BINS - 1) - column


@kernel
def _count_pairs(fixed: np.ndarray, moving: np.ndarray, joint: np.ndarray) -> None:
    for index in range(len(fixed)):
        row, column, t = _bin_of(fixed[index], moving[index])
        joint[row, column] += 0.5 * (0.5 - t) * (0.5 - t)
        joint[row, column + 1] += 0.75 - t * t
        joint[row, column + 2] += 0.5 * (0.5 + t) * (0.5 + t)


@kernel
def _fill_slopes(
    fixed: np.ndarray, moving: np.ndarray, gain: np.ndarray, slopes: np.ndarray
) -> None:
    for index in range(len(fixed)):
        row, column, t = _bin_of(fixed[index], moving[index])
        slopes[index] = (
            (t - 0.5) * gain[row, column]
            - 2 * t * gain[row, column + 1]
            + (t + 0.5) * gain[row, column + 2]
        )
