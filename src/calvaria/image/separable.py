"""Filtering and resampling one axis at a time, in one pass over the image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calvaria._compute import kernel, over_rows
from calvaria._lanes import N_LANES, lanes_of, load, store, truncated, two_at


class Axis(NamedTuple):
    """An even filter, from its centre outwards, and the indices at which its result is wanted.

    The filter is scaled to sum to 1, and sees the image mirrored about its outer faces. So does a
    range of indices, which must cover the axis. An array is clamped, and interpolated linearly.
    """

    half: np.ndarray
    indices: range | np.ndarray


def filter_axes(image: np.ndarray, axes: Sequence[Axis]) -> np.ndarray:
    """float32, with one voxel for each of the axes' indices."""
    n_x, n_y, n_z = image.shape
    out = np.empty([len(axis.indices) for axis in axes], np.float32)
    if not out.size:
        return out
    planes, along_x = _taps(axes[0], n_x)
    rows, along_y = _taps(axes[1], n_y)
    along_z, wanted = _weights(axes[2].half).astype(np.float32), axes[2].indices
    positions = np.empty(0, np.float32)
    if not isinstance(wanted, range):
        positions, wanted = wanted.clip(0, n_z - 1).astype(np.float32), range(n_z + 1)
    reach = len(along_z) // 2
    columns = _mirrored(np.arange(wanted.start - reach, wanted.stop + reach), n_z)
    over_rows(
        _filter,
        len(out),
        as_floats(image),
        (planes * (n_y * n_z), rows * n_z, np.arange(len(along_z))[None]),
        (along_x, along_y, along_z[None]),
        columns,
        reach - wanted.start,
        positions,
        out,
    )
    return out


def as_floats(image: np.ndarray) -> np.ndarray:
    """C-contiguous float32, without a copy if it is that."""
    # numpy converts bytes several times as fast as booleans.
    return np.ascontiguousarray(image.view(np.uint8) if image.dtype == bool else image, np.float32)


def _weights(half: np.ndarray) -> np.ndarray:
    weights = np.concatenate([half[:0:-1], half])
    return weights / weights.sum()


def _mirrored(indices: np.ndarray, size: int) -> np.ndarray:
    indices = indices % (2 * size)
    return np.minimum(indices, 2 * size - 1 - indices)


def _taps(axis: Axis, size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each wanted index, the indices to read and their weights."""
    weights, reach = _weights(axis.half), len(axis.half) - 1
    if isinstance(axis.indices, range):
        low = np.arange(axis.indices.start, axis.indices.stop)
        weights = np.tile(weights, (len(low), 1))
    else:
        share, whole = np.modf(axis.indices.clip(0, size - 1))
        low = whole.astype(np.int64)
        weights = np.outer(1 - share, [*weights, 0]) + np.outer(share, [0, *weights])
    indices = low[:, None] + np.arange(weights.shape[1]) - reach
    return _mirrored(indices, size), weights.astype(np.float32)


@kernel
def _mix(
    source: np.ndarray,
    first: int,
    offsets: np.ndarray,
    weights: np.ndarray,
    row: int,
    out: np.ndarray,
    at: int,
    length: int,
) -> None:
    """Write a weighted sum of runs of `source`, by one `row` of `offsets` and `weights`."""
    done = 0
    # Four sums at a time hide the time that each addition takes.
    while done + 4 * N_LANES <= length:
        a = b = c = d = lanes_of(0)
        for tap in range(weights.shape[1]):
            index, weight = first + offsets[row, tap] + done, weights[row, tap]
            a += weight * load(source, index, N_LANES)
            b += weight * load(source, index + N_LANES, N_LANES)
            c += weight * load(source, index + 2 * N_LANES, N_LANES)
            d += weight * load(source, index + 3 * N_LANES, N_LANES)
        store(out, at + done, N_LANES, a)
        store(out, at + done + N_LANES, N_LANES, b)
        store(out, at + done + 2 * N_LANES, N_LANES, c)
        store(out, at + done + 3 * N_LANES, N_LANES, d)
        done += 4 * N_LANES
        if length - 4 * N_LANES < done < length - N_LANES:
            done = length - 4 * N_LANES
    while done < length:
        a = lanes_of(0)
        for tap in range(weights.shape[1]):
            a += weights[row, tap] * load(source, first + offsets[row, tap] + done, length - done)
        store(out, at + done, length - done, a)
        done += N_LANES


@kernel
def _filter(
    start: int,
    stop: int,
    image: np.ndarray,
    offsets: tuple,
    weights: tuple,
    columns: np.ndarray,
    margin: int,
    positions: np.ndarray,
    out: np.ndarray,
) -> None:
    """A padded row holds the image's `columns`, of which its own begin at `margin`."""
    _, n_y, n_z = image.shape
    _, m_y, m_z = out.shape
    width, n_taps = len(columns), weights[2].shape[1]
    # A literal 0 would have `_mix` compiled once more for each of its places.
    zero = start - start
    plane = np.empty((1, n_y, n_z), np.float32)
    padded = np.empty((1, m_y, width), np.float32)
    lines = np.empty((1, m_y, width), np.float32)
    for x in range(start, stop):
        _mix(image, zero, offsets[0], weights[0], x, plane, zero, n_y * n_z)
        for y in range(m_y):
            _mix(plane, zero, offsets[1], weights[1], y, padded, y * width + margin, n_z)
        for y in range(m_y):
            for z in range(margin):
                padded[0, y, z] = padded[0, y, margin + columns[z]]
            for z in range(margin + n_z, width):
                padded[0, y, z] = padded[0, y, margin + columns[z]]
        # All rows as one: what mixes two of them falls into the margins.
        _mix(padded, zero, offsets[2], weights[2], zero, lines, zero, m_y * width - n_taps + 1)
        for y in range(m_y):
            for z in range(0, m_z, N_LANES):
                if len(positions):
                    position = load(positions, z, m_z - z)
                    low = truncated(position)
                    near, far = two_at(lines, y * width, (lanes_of(0), lanes_of(0), low))
                    value = near + (position - low) * (far - near)
                else:
                    value = load(lines, y * width + z, m_z - z)
                store(out, (x * m_y + y) * m_z + z, m_z - z, value)
