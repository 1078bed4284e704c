"""Similarity of paired intensities, with its derivative for each moving intensity."""

import numpy as np

from calvaria._compute import kernel

_BINS = 32


def correlation(fixed: np.ndarray, moving: np.ndarray) -> tuple[float, np.ndarray]:
    """Pearson's r, for images of the same contrast."""
    fixed, moving = fixed - fixed.mean(), moving - moving.mean()
    # A BLAS dot product would round differently at each thread count.
    moving_power = np.einsum("i,i", moving, moving) + 1e-12
    scale = np.sqrt((np.einsum("i,i", fixed, fixed) + 1e-12) * moving_power)
    score = np.einsum("i,i", fixed, moving) / scale
    fixed *= 1 / scale
    moving *= score / moving_power
    return float(score), np.subtract(fixed, moving, out=fixed)


@kernel
def normalised_mutual_information(
    fixed: np.ndarray, moving: np.ndarray
) -> tuple[float, np.ndarray]:
    """Studholme's (H(fixed) + H(moving)) / H(both), for intensities from 0 to 1.

    A quadratic B-spline spreads each moving intensity over three bins, which makes the
    measure smooth in it.
    """
    rows = (fixed * (_BINS - 1) + 0.5).astype(np.int64)
    positions = moving * (_BINS - 1)
    columns = (positions + 0.5).astype(np.int64)
    joint = np.full((_BINS, _BINS + 2), 1e-12)
    for index in range(len(fixed)):
        row, column, t = rows[index], columns[index], positions[index] - columns[index]
        joint[row, column] += 0.5 * (0.5 - t) ** 2
        joint[row, column + 1] += 0.75 - t * t
        joint[row, column + 2] += 0.5 * (0.5 + t) ** 2
    joint /= len(fixed)
    of_fixed, of_moving = joint.sum(axis=1), joint.sum(axis=0)
    joint_entropy = -(joint * np.log(joint)).sum()
    entropies = -(of_fixed * np.log(of_fixed)).sum() - (of_moving * np.log(of_moving)).sum()
    score = entropies / joint_entropy
    gain = (score * np.log(joint) - np.log(of_moving)) * (_BINS - 1) / (joint_entropy * len(fixed))
    slopes = np.empty(len(fixed))
    for index in range(len(fixed)):
        row, column, t = rows[index], columns[index], positions[index] - columns[index]
        slopes[index] = (
            (t - 0.5) * gain[row, column]
            - 2 * t * gain[row, column + 1]
            + (t + 0.5) * gain[row, column + 2]
        )
    return score, slopes
