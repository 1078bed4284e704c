"""A mesh of tetrahedra with the surfaces of its tissues, numbered as SimNIBS numbers them."""

from dataclasses import dataclass, field, replace

import numpy as np

from calvaria.image.volume import transform_points
from calvaria.tissues import BY_SIMNIBS, SCALP

SURFACE_OFFSET = 1000
# A triangle between two tissues belongs to the earlier. Unknown tissues come before all.
_SURFACE_ORDER = (1, 2, 9, 3, 4, 8, 7, 6, 10, 5, 0)


@dataclass(frozen=True, eq=False)
class TetraMesh:
    """Conforming tetrahedra, and the triangles between their tissues.

    Attributes
    ----------
    nodes_mm : ndarray, shape (n, 3)
        Positions in RAS mm.
    elements : ndarray, shape (m, 4)
        Rows of `nodes_mm`, from 0, in the order that gives a positive volume.
    tags : ndarray, shape (m,)
        The label of each element, in rising order.
    triangles : ndarray, shape (k, 3)
        Each face between two tissues or towards air, once, anticlockwise from outside.
    triangle_tags : ndarray, shape (k,)
        1000 plus the label of the inner tissue. With a scalp, every face towards air has 1005.
    measurements : dict
        What was measured when the mesh was checked against its labels.
    """

    nodes_mm: np.ndarray
    elements: np.ndarray
    tags: np.ndarray
    triangles: np.ndarray
    triangle_tags: np.ndarray
    measurements: dict[str, float] = field(default_factory=dict)

    def transformed(self, rigid: np.ndarray) -> "TetraMesh":
        return replace(self, nodes_mm=transform_points(rigid, self.nodes_mm))


def tissue_name(label: int) -> str:
    return BY_SIMNIBS[label].name if label in BY_SIMNIBS else f"label_{label}"


def assembled(
    nodes_mm: np.ndarray,
    elements: np.ndarray,
    tags: np.ndarray,
    triangles: np.ndarray,
    back: np.ndarray,
    front: np.ndarray,
) -> TetraMesh:
    """Drop the background. `back` and `front` are the labels on the triangles' two sides."""
    kept = np.argsort(tags, kind="stable")[np.count_nonzero(tags == 0) :]
    elements = elements.take(kept, axis=0)
    used = np.zeros(len(nodes_mm), bool)
    used[elements] = True
    renumbered = np.cumsum(used, dtype=np.int32) - 1
    turned = _rank(front) < _rank(back)
    triangles = np.where(turned[:, None], triangles[:, ::-1], triangles)
    owners = np.where(turned, front, back)
    if (tags == SCALP.simnibs).any():
        # SimNIBS puts its electrodes on this surface, and needs it closed.
        owners[front == 0] = SCALP.simnibs
    order = np.argsort(owners, kind="stable")
    return TetraMesh(
        nodes_mm[used],
        renumbered[elements],
        tags[kept],
        renumbered[triangles[order]],
        owners[order] + SURFACE_OFFSET,
    )


def _rank(labels: np.ndarray) -> np.ndarray:
    ranks = np.append(np.argsort(_SURFACE_ORDER), -1)
    return ranks[labels.clip(max=len(_SURFACE_ORDER))]
