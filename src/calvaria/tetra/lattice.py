"""A graded body-centred cubic lattice, from a balanced octree (Labelle & Shewchuk 2007).

Cubes of level k have the side `side_mm * 2**k`. No dihedral angle is under 45 degrees.
A point is a key: its three coordinates, in halves of the finest side, packed into an integer.
Keys add as vectors do, and a cube is the key of its centre.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from calvaria.tetra.elements import volumes_mm3

TOP_LEVEL = 3
_BITS = 20
_AXES = np.array([1 << 2 * _BITS, 1 << _BITS, 1])
_DIAGONALS = np.array(list(product((-1, 1), repeat=3))) @ _AXES


@dataclass(frozen=True, eq=False)
class Octree:
    """The sorted cubes that are `leaves` and that are `split`, by half their side in units."""

    leaves: dict[int, np.ndarray]
    split: dict[int, np.ndarray]
    origin_mm: np.ndarray
    unit_mm: float

    @property
    def n_leaves(self) -> int:
        return sum(map(len, self.leaves.values()))


def balanced_octree(wanted_mm: dict[int, np.ndarray], side_mm: float) -> Octree:
    """The coarsest tree in which the (n, 3) points of each level lie in cubes no coarser.

    Cubes that touch differ by one level at most, and whole top cubes surround the points.
    """
    wanted_mm = {level: points for level, points in wanted_mm.items() if len(points)}
    finest, top_mm = min(wanted_mm), side_mm * 2**TOP_LEVEL
    unit_mm = side_mm * 2.0 ** (finest - 1)
    origin_mm = np.min([points.min(axis=0) for points in wanted_mm.values()], axis=0) - 2 * top_mm
    high_mm = np.max([points.max(axis=0) for points in wanted_mm.values()], axis=0) + 2 * top_mm
    split = {1: np.zeros(0, np.int64)}
    for level in range(finest, TOP_LEVEL):
        half = 1 << (level - finest)
        points = (wanted_mm.get(level, np.zeros((0, 3))) - origin_mm) / unit_mm
        beside_split = (split[half][:, None] + 2 * half * _DIAGONALS).ravel()
        keys = np.concatenate([points.astype(np.int64) @ _AXES, beside_split])
        split[2 * half] = _distinct(_cube_around(keys, 2 * half))
    half = max(split)
    roots = np.indices(np.ceil((high_mm - origin_mm) / top_mm).astype(int)).reshape(3, -1).T
    cubes, leaves = (2 * roots + 1) * half @ _AXES, {}
    while half:
        leaves[half] = np.sort(cubes[~_among(cubes, split[half])])
        cubes = (split[half][:, None] + half // 2 * _DIAGONALS).ravel()
        half //= 2
    return Octree(leaves, split, origin_mm, unit_mm)


def lattice(tree: Octree) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (n, 3) in mm and positive, conforming elements (m, 4)."""
    corners = _distinct(
        np.concatenate([(c[:, None] + h * _DIAGONALS).ravel() for h, c in tree.leaves.items()])
    )
    keys = np.sort(np.concatenate([corners, *tree.leaves.values()]))
    elements = np.concatenate(
        [
            np.searchsorted(keys, columns).astype(np.int32).T
            for half in tree.leaves
            for columns in _elements(tree, half, corners)
        ]
    )
    elements = elements[np.argsort(elements[:, 0], kind="stable")]
    nodes_mm = tree.origin_mm + tree.unit_mm * (keys[:, None] // _AXES % (1 << _BITS))
    inverted = volumes_mm3(nodes_mm, elements) < 0
    elements[inverted] = elements[inverted][:, [0, 1, 3, 2]]
    return nodes_mm, elements


def _elements(tree: Octree, half: int, corners: np.ndarray) -> Iterator[list[np.ndarray]]:
    """The four columns of keys, for each kind of element across the faces of one level."""
    leaves = tree.leaves[half]
    for axis, sign in product(range(3), (-1, 1)):
        out, u, v = np.roll(_AXES, -axis) * half * [sign, 1, 1]
        alike = _among(leaves + 2 * out, leaves)
        if sign > 0:
            own = leaves[alike]
            for aside, edge in ((u, v), (-u, v), (v, u), (-v, u)):
                middle = own + out + aside
                halved = _among(middle, corners)
                for part, first, last in ((~halved, -1, 1), (halved, -1, 0), (halved, 0, 1)):
                    ends = [middle[part] + step * edge for step in (first, last)]
                    yield [own[part], own[part] + 2 * out, *ends]
        if half < max(tree.leaves):
            # A quarter of a coarser cube's face is divided through the centre of that face.
            own = leaves[~alike & ~_among(leaves + 2 * out, tree.split[half])]
            to_u, to_v = (np.where(own & 2 * step, -step, step) for step in (u, v))
            face = own + out
            apexes = own, _cube_around(own + 2 * out, 2 * half)
            for apex, turn in product(apexes, (to_u - to_v, to_v - to_u)):
                yield [apex, face + to_u + to_v, face - to_u - to_v, face + turn]


def _cube_around(keys: np.ndarray, half: int) -> np.ndarray:
    return keys & ~((2 * half - 1) * _AXES.sum()) | half * _AXES.sum()


def _distinct(keys: np.ndarray) -> np.ndarray:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _among(keys: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    return np.append(ordered, -1)[np.searchsorted(ordered, keys)] == keys
