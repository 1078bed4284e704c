"""SIMPLIFY: collapse edges to their midpoints, flattest and shortest first.

An edge collapses only if that keeps the topology (the link condition) and turns no
triangle over. General decimators promise neither.
"""

import numpy as np

from calvaria._compute import kernel
from calvaria.mesh.surface import Surface
from calvaria.mesh.vectors import along, dot, minus, normal, row

# How much an edge's length counts beside its bending. It keeps triangles well shaped.
_LENGTH_WEIGHT = 0.05
_MIN_TURN_COSINE = 0.3


def simplify(surface: Surface, n_vertices: int) -> Surface:
    """Make a mesh coarser by collapsing edges, and keep its topology.

    Parameters
    ----------
    surface : Surface
        A closed surface.
    n_vertices : int
        The number to keep.

    Returns
    -------
    Surface
        In the same frame, with `n_vertices` or as near to that as its topology allows.

    Examples
    --------
    >>> from calvaria.image import Volume
    >>> from calvaria.mesh import extract, simplify
    >>> radii_mm = np.linalg.norm(np.indices((25, 25, 25)) - 12, axis=0)
    >>> ball = Volume(10 - radii_mm, np.eye(4))  # Positive within 10 mm.
    >>> simplify(extract(ball, 0), 200).vertices_mm.shape
    (200, 3)
    """
    share = 3
    while (excess := len(surface.vertices_mm) - n_vertices) > 0:
        vertices, faces = surface.vertices_mm.copy(), surface.faces.copy()
        edges, costs = _edge_costs(vertices, surface.normals(), faces)
        cheap = np.argpartition(costs, len(costs) // share - 1)[: len(costs) // share]
        # In the mesh's own order memory is read far faster, and all of these will do.
        order = np.sort(cheap) if excess > len(cheap) // 4 else cheap[costs[cheap].argsort()]
        kept = _collapse(vertices, faces, edges[order], excess)
        if kept.all() and share == 1:
            break
        share = 1 if kept.all() else 3
        whole = (faces != faces[:, [1, 2, 0]]).all(axis=1)
        surface = Surface(vertices[kept], (np.cumsum(kept) - 1)[faces[whole]])
    return surface


@kernel
def _edge_costs(
    vertices: np.ndarray, normals: np.ndarray, faces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    edges, costs, count = np.empty((faces.size, 2), np.int64), np.empty(faces.size), 0
    for face in range(len(faces)):
        for corner in range(3):
            a, b = faces[face, corner], faces[face, (corner + 1) % 3]
            if a < b:
                step = minus(row(vertices, a), row(vertices, b))
                bending = 1 - dot(row(normals, a), row(normals, b))
                edges[count, 0], edges[count, 1] = a, b
                costs[count] = dot(step, step) * (bending + _LENGTH_WEIGHT)
                count += 1
    return edges[:count], costs[:count]


@kernel
def _collapse(vertices: np.ndarray, faces: np.ndarray, edges: np.ndarray, most: int) -> np.ndarray:
    """Collapse up to `most` edges that share no end, in place. Returns the vertices kept."""
    corners = faces.reshape(-1)
    first = np.zeros(len(vertices) + 1, np.int64)
    for vertex in corners:
        first[vertex + 1] += 1
    first = np.cumsum(first)
    filled, around = first[:-1].copy(), np.empty(len(corners), np.int64)
    for corner, vertex in enumerate(corners):
        around[filled[vertex]] = corner
        filled[vertex] += 1

    kept, used = np.ones(len(vertices), np.bool_), np.zeros(len(vertices), np.bool_)
    beside = np.full(len(vertices), -1)
    for edge in range(len(edges)):
        a, b = edges[edge, 0], edges[edge, 1]
        if used[a] or used[b]:
            continue
        middle = along(row(vertices, a), minus(row(vertices, b), row(vertices, a)), 0.5)
        n_common, n_faces, upright = 0, 0, True
        for end in (a, b):
            for slot in range(first[end], first[end + 1]):
                face, corner = divmod(around[slot], 3)
                p, q = faces[face, (corner + 1) % 3], faces[face, (corner + 2) % 3]
                if p == q:
                    continue
                n_common += end == b and beside[p] == edge
                beside[p] = edge
                if p != a + b - end and q != a + b - end:
                    n_faces += 1
                    old = normal(row(vertices, end), row(vertices, p), row(vertices, q))
                    new = normal(middle, row(vertices, p), row(vertices, q))
                    size = np.sqrt(dot(old, old) * dot(new, new))
                    upright &= dot(old, new) > _MIN_TURN_COSINE * size
        if n_common == 2 and n_faces >= 3 and upright:
            vertices[a, 0], vertices[a, 1], vertices[a, 2] = middle
            for slot in range(first[b], first[b + 1]):
                corners[around[slot]] = a
            kept[b], used[a], used[b] = False, True, True
            most -= 1
            if most == 0:
                break
    return kept
