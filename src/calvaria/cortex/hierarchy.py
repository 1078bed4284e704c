"""A surface of sphere topology, coarsened step by step down to a tetrahedron."""

from dataclasses import dataclass

import numpy as np

from calvaria._compute import kernel
from calvaria.mesh.surface import Surface
from calvaria.mesh.vectors import dot, minus, row


@dataclass(frozen=True, eq=False)
class Level:
    """One mesh of the hierarchy.

    `masses` (n, k) are what each vertex stands for. `merged_into` names, for each vertex, the one
    that takes its place in the next coarser level: itself, or a neighbour. No two neighbours go.
    """

    surface: Surface
    masses: np.ndarray
    merged_into: np.ndarray

    @property
    def kept(self) -> np.ndarray:
        return self.merged_into == np.arange(len(self.merged_into))


def coarsen(surface: Surface, masses: np.ndarray) -> list[Level]:
    """The levels from `surface` to four vertices. The lightest by `masses[:, 0]` go first."""
    levels = []
    while True:
        faces = surface.faces.copy()
        order = np.argsort(masses[:, 0], kind="stable")
        merged_into = _merge(surface.vertices_mm, faces, order[: max(len(order) * 3 // 4, 12)])
        if (merged_into == np.arange(len(order))).all():
            merged_into = _merge(surface.vertices_mm, faces, order)
        levels.append(Level(surface, masses, merged_into))
        kept = levels[-1].kept
        if kept.all():
            return levels
        masses = (masses + surface.neighbour_mean().T @ (masses * ~kept[:, None]))[kept]
        whole = (faces != faces[:, [1, 2, 0]]).all(axis=1)
        surface = Surface(surface.vertices_mm[kept], (np.cumsum(kept) - 1)[faces[whole]])


@kernel
def _merge(points: np.ndarray, faces: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Merge vertices into the nearest neighbour that keeps the topology; `faces` change."""
    corners, size = faces.reshape(-1), len(points)
    # The corners at each vertex are a list, threaded through `following`.
    first, following = np.full(size, -1), np.full(len(corners), -1)
    for corner in range(len(corners)):
        following[corner], first[corners[corner]] = first[corners[corner]], corner
    merged_into, beside, n_left = np.arange(size), np.full(size, -1), size
    for vertex in order:
        if beside[vertex] >= 0 or n_left == 4:
            continue
        ring, corner, last = [0][:0], first[vertex], 0
        while corner >= 0:
            ring.append(faces[corner // 3, (corner + 1) % 3])
            last, corner = corner, following[corner]
        best, least = -1, 1e30
        for other in ring:
            n_common, n_neighbours, corner = 0, 0, first[other]
            while corner >= 0:
                a, b = faces[corner // 3, (corner + 1) % 3], faces[corner // 3, (corner + 2) % 3]
                if a != b and a != other and b != other:
                    n_neighbours += 1
                    for member in ring:
                        n_common += member == a
                corner = following[corner]
            edge = minus(row(points, other), row(points, vertex))
            cost = (dot(edge, edge) + 1e-9) * n_neighbours**2
            if n_common == 2 and cost < least:
                best, least = other, cost
        if best >= 0:
            corner = first[vertex]
            while corner >= 0:
                corners[corner], corner = best, following[corner]
            following[last], first[best] = first[best], first[vertex]
            merged_into[vertex], n_left = best, n_left - 1
            for other in ring:
                beside[other] = vertex
    return merged_into
