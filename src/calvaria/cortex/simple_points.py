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
    ranks = np.zeros(priority.shape, np.uint8)
    scaled = np.ceil(np.clip(priority / priority.max(), 0, 1) * (_N_PRIORITIES - 1))
    ranks[1:-1, 1:-1, 1:-1] = scaled[1:-1, 1:-1, 1:-1]
    grown = _grow(ranks.ravel(), neighbour_strides(ranks.shape), simple_table())
    return grown.reshape(ranks.shape)


@kernel
def _grow(ranks: np.ndarray, strides: np.ndarray, table: np.ndarray) -> np.ndarray:
    inside, queued = np.zeros(len(ranks), np.bool_), np.zeros(len(ranks), np.bool_)
    # One first-in, first-out list for each rank, threaded through `following`.
    first, last = np.full(_N_PRIORITIES, -1), np.full(_N_PRIORITIES, -1)
    following = np.full(len(ranks), -1, np.int32)
    seed = ranks.argmax()
    rank = np.int64(ranks[seed])
    first[rank] = last[rank] = seed
    while rank > 0:
        voxel = first[rank]
        if voxel < 0:
            rank -= 1
            continue
        first[rank], queued[voxel] = following[voxel], False
        if voxel != seed and not is_simple(inside, voxel, strides, table):
            continue
        inside[voxel] = True
        for stride in strides:
            other = voxel + stride
            own = np.int64(ranks[other])
            if own and not inside[other] and not queued[other]:
                queued[other], following[other] = True, -1
                if first[own] < 0:
                    first[own] = other
                else:
                    following[last[own]] = other
                last[own], rank = other, max(rank, own)
    return inside
