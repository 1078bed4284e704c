"""Connected components: 26-connected objects on a 6-connected background.

Union-find joins runs of voxels along the last axis, which are far fewer than voxels.
"""

from typing import Literal, NamedTuple

import numpy as np

from calvaria._compute import inline, kernel
from calvaria.image.volume import bounding_box


class _Runs(NamedTuple):
    """Runs as flat voxel indices `begin:end`, and the component of each from 0."""

    begin: np.ndarray
    end: np.ndarray
    component: np.ndarray


def label_components(mask: np.ndarray, *, connectivity: Literal[6, 26] = 26) -> np.ndarray:
    """Number the connected components of a mask.

    Parameters
    ----------
    mask : (x, y, z) ndarray of bool
        The object.
    connectivity : {6, 26}
        Whether voxels join by faces alone, or by edges and corners too.

    Returns
    -------
    (x, y, z) ndarray of int32
        0 for background, and from 1 in the order of each component's first voxel.

    Examples
    --------
    >>> label_components(np.array([[[1, 1, 0, 1]]], bool)).tolist()
    [[[1, 1, 0, 2]]]
    """
    runs = _connected_runs(mask, connectivity)
    return _paint(runs, (runs.component + 1).astype(np.int32), mask.shape)


def largest_component(mask: np.ndarray, *, connectivity: Literal[6, 26] = 26) -> np.ndarray:
    """The connected component with the most voxels.

    Parameters
    ----------
    mask : (x, y, z) ndarray of bool
        The object.
    connectivity : {6, 26}
        Whether voxels join by faces alone, or by edges and corners too.

    Returns
    -------
    (x, y, z) ndarray of bool
        Empty for an empty mask.

    Examples
    --------
    >>> largest_component(np.array([[[1, 0, 1, 1]]], bool)).tolist()
    [[[False, False, True, True]]]
    """
    runs = _connected_runs(mask, connectivity)
    sizes = np.bincount(runs.component, runs.end - runs.begin, minlength=1)
    return _paint(runs, runs.component == sizes.argmax(), mask.shape)


def large_components(
    mask: np.ndarray, share: float, *, connectivity: Literal[6, 26] = 26
) -> np.ndarray:
    """The components with more than `share` of the largest one's voxels."""
    runs = _connected_runs(mask, connectivity)
    sizes = np.bincount(runs.component, runs.end - runs.begin, minlength=1)
    return _paint(runs, (sizes > share * sizes.max())[runs.component], mask.shape)


def fill_holes(mask: np.ndarray) -> np.ndarray:
    """Fill the cavities of a mask.

    Parameters
    ----------
    mask : (x, y, z) ndarray of bool
        The object.

    Returns
    -------
    (x, y, z) ndarray of bool
        The mask, and the background that has no path through faces to the edge of the array.

    Examples
    --------
    >>> hollow = np.pad([[[False]]], 1, constant_values=True)
    >>> int(hollow.sum()), int(fill_holes(hollow).sum())
    (26, 27)
    """
    filled = np.array(mask, bool)
    box = bounding_box(filled)
    background = np.pad(~filled[box], 1, constant_values=True)
    runs = _connected_runs(background, 6)
    outside = _paint(runs, runs.component == 0, background.shape)
    filled[box] = ~outside[1:-1, 1:-1, 1:-1]
    return filled


def _connected_runs(mask: np.ndarray, connectivity: int) -> _Runs:
    if connectivity not in (6, 26):
        raise ValueError(f"connectivity must be 6 or 26, not {connectivity}")
    _, n_y, n_z = mask.shape
    rows = np.ascontiguousarray(mask, bool).reshape(-1, n_z)
    begin, end, first_run = _find_runs(rows)
    return _Runs(begin, end, _join_runs(begin, end, first_run, n_y, n_z, connectivity == 26))


def _paint(runs: _Runs, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    painted = np.zeros(shape, values.dtype)
    _fill_runs(runs.begin, runs.end, values, painted.reshape(-1))
    return painted


@kernel
def _find_runs(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n_rows, length = rows.shape
    first_run = np.zeros(n_rows + 1, np.int64)
    for index in range(n_rows):
        row = rows[index]
        shifted = row[1:]
        count = np.int64(row[0])
        for z in range(length - 1):
            count += shifted[z] > row[z]
        first_run[index + 1] = first_run[index] + count
    begin, end = np.empty(first_run[-1], np.int64), np.empty(first_run[-1], np.int64)
    for index in range(n_rows):
        row, z = rows[index], 0
        for run in range(first_run[index], first_run[index + 1]):
            while not row[z]:
                z += 1
            begin[run] = index * length + z
            while z < length and row[z]:
                z += 1
            end[run] = index * length + z
    return begin, end, first_run


@inline
def _root(parent: np.ndarray, run: int) -> int:
    while parent[run] != run:
        parent[run] = parent[parent[run]]
        run = parent[run]
    return run


@kernel
def _join_runs(
    begin: np.ndarray, end: np.ndarray, first_run: np.ndarray, n_y: int, n_z: int, diagonal: bool
) -> np.ndarray:
    parent = np.arange(len(begin))
    slack = 1 if diagonal else 0
    for row in range(len(first_run) - 1):
        x, y = divmod(row, n_y)
        for step_x, step_y in ((0, -1), (-1, 0), (-1, -1), (-1, 1)):
            if x + step_x < 0 or not 0 <= y + step_y < n_y or (step_x and step_y and not diagonal):
                continue
            earlier = row + step_x * n_y + step_y
            shift = (row - earlier) * n_z
            own, other = first_run[row], first_run[earlier]
            while own < first_run[row + 1] and other < first_run[earlier + 1]:
                other_end = end[other] + shift
                if begin[own] < other_end + slack and begin[other] + shift < end[own] + slack:
                    one, two = _root(parent, own), _root(parent, other)
                    parent[max(one, two)] = min(one, two)
                if end[own] < other_end:
                    own += 1
                else:
                    other += 1
    component, count = np.empty(len(begin), np.int64), 0
    for run in range(len(begin)):
        if parent[run] == run:
            component[run] = count
            count += 1
        else:
            component[run] = component[parent[run]]
    return component


@kernel
def _fill_runs(begin: np.ndarray, end: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for run in range(len(begin)):
        if values[run]:
            out[begin[run] : end[run]] = values[run]
