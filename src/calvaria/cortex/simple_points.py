"""Simple points: voxels that can change sides without changing the topology.

Connectivity is that of `calvaria.mesh.extract`'s tetrahedra, 14 neighbours for object and
background alike, so the extracted surface has exactly the topology of the voxels.
"""

from functools import cache

import numpy as np

from calvaria._compute import inline, kernel
from calvaria.mesh.extraction import CORNERS

NEIGHBOURS = np.concatenate([CORNERS[1:], -CORNERS[1:]])
_N_PRIORITIES = 256


def neighbour_strides(shape: tuple[int, ...]) -> np.ndarray:
    return NEIGHBOURS @ [shape[1] * shape[2], shape[2], 1]


@cache
def simple_table() -> np.ndarray:
    """For each pattern of the 14 neighbours, whether object and background are one piece each."""
    steps = NEIGHBOURS[:, None] - NEIGHBOURS
    touching = (steps[:, :, None] == NEIGHBOURS).all(axis=3).any(axis=2)
    patterns = np.arange(1 << len(NEIGHBOURS))
    reached = patterns & -patterns
    for _ in NEIGHBOURS:
        for bit, beside in enumerate(touching @ (1 << np.arange(len(NEIGHBOURS)))):
            reached |= (reached >> bit & 1) * beside & patterns
    one_piece = (reached == patterns) & (patterns > 0)
    return one_piece & one_piece[::-1]


@inline
def is_simple(inside: np.ndarray, voxel: int, strides: np.ndarray, table: np.ndarray) -> bool:
    pattern = 0
    for bit in range(len(strides)):
        pattern |= np.int64(inside[voxel + strides[bit]]) << bit  # type: ignore[assignment]
    return table[pattern]


def grow_ball(priority: np.ndarray) -> np.ndarray:
    """The ball that grows from the highest `priority` through the positive ones, best first.

    A handle is thus cut where its priority is lowest. The array's outer voxels stay out.
    """
    ranks = _ranks(priority)
    seed = np.zeros(ranks.shape, bool)
    seed.flat[ranks.argmax()] = True
    return _grown(seed, ranks)


def carve(solid: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """`solid` without its voxels of positive `priority`, but for those that its topology needs."""
    return ~_grown(~solid, _ranks(priority * solid))


def _ranks(priority: np.ndarray) -> np.ndarray:
    ranks = np.zeros(priority.shape, np.uint8)
    scaled = np.ceil(np.clip(priority / (priority.max() or 1), 0, 1) * (_N_PRIORITIES - 1))
    ranks[1:-1, 1:-1, 1:-1] = scaled[1:-1, 1:-1, 1:-1]
    return ranks


def _grown(start: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    inside, strides = start.flatten(), neighbour_strides(ranks.shape)
    beside = np.zeros_like(inside)
    for stride in strides:
        beside |= np.roll(inside, stride)
    front = np.flatnonzero(beside & ~inside & (ranks.ravel() > 0))
    _grow(inside, front, ranks.ravel(), strides, simple_table())
    return inside.reshape(ranks.shape)


@kernel
def _grow(
    inside: np.ndarray, front: np.ndarray, ranks: np.ndarray, strides: np.ndarray, table: np.ndarray
) -> None:
    # One first-in, first-out list for each rank, threaded through `following`.
    first, last = np.full(_N_PRIORITIES, -1), np.full(_N_PRIORITIES, -1)
    following, queued = np.full(len(ranks), -1, np.int32), np.zeros(len(ranks), np.bool_)
    voxel, steps, rank = 0, front, 0
    while True:
        for step in steps:
            other = voxel + step
            own = np.int64(ranks[other])
            if own and not inside[other] and not queued[other]:
                queued[other], following[other] = True, -1
                if first[own] < 0:
                    first[own] = other
                else:
                    following[last[own]] = other
                last[own], rank = other, max(rank, int(own))
        while rank > 0 and first[rank] < 0:
            rank -= 1
        if rank == 0:
            return
        voxel = first[rank]
        first[rank], queued[voxel] = following[voxel], False
        inside[voxel] = is_simple(inside, voxel, strides, table)
        steps = strides if inside[voxel] else strides[:0]
