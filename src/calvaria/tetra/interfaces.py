"""The faces between tissues, and where each should go to be smooth and to keep the volumes."""

import numpy as np
from scipy import sparse

from calvaria._compute import kernel, over_rows
from calvaria.mesh.vectors import along, dot, minus, normal, row, triangle_at
from calvaria.tetra.elements import faces_at, place
from calvaria.tetra.field import LabelField, cell_at, share

# The most that one step shifts a face for the sake of volumes, in face sizes.
_MOST_SHIFT = 0.3


def faces_between(
    elements: np.ndarray, across: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Triangles (n, 3), the tissue behind each, and the lower one that it faces."""
    beyond = labels[across]
    slots = np.flatnonzero((labels[:, None] > beyond) & (across >= 0))
    return faces_at(elements, slots), labels[slots >> 2], beyond.ravel()[slots]


class Interfaces:
    """The `faces` between elements of different tissues, with the tissues `back` and `front`."""

    def __init__(self, elements: np.ndarray, across: np.ndarray, labels: np.ndarray) -> None:
        self.faces, self.back, self.front = faces_between(elements, across, labels)
        # Normals are averaged within the sheet between two tissues, and not across a junction.
        pairs = self.back.astype(np.int64) << 16 | self.front
        keys = self.faces.astype(np.int64) << 32 | pairs[:, None]
        distinct, corners = np.unique(keys.ravel(), return_inverse=True)
        starts = np.arange(0, len(corners) + 1, 3)
        self._corners = sparse.csr_array(
            (np.ones(len(corners)), corners, starts), (len(self.faces), len(distinct))
        )

    def goals(
        self, nodes_mm: np.ndarray, field: LabelField, pull: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each face's smoothed normal, its area, and how far it should shift along that normal.

        Faces go the share `pull` of their way to the labels' interface. A pressure in each tissue
        adds what brings it to its labels' volume.
        """
        n_faces = len(self.faces)
        normals, (areas, offsets, cones) = np.empty((n_faces, 3)), np.empty((3, n_faces))
        over_rows(
            _measure, n_faces, nodes_mm, self.faces, self.back, self.front,
            *field.image, normals, areas, offsets, cones,
        )  # fmt: skip
        smooth = _unit(self._corners @ _unit(self._corners.T @ (normals * areas[:, None])))
        shifts_mm = pull * offsets
        n_tissues, sizes_mm = len(field.numbers), np.sqrt(areas)
        swept = cones + areas * shifts_mm
        held = np.bincount(self.back, swept, n_tissues) - np.bincount(self.front, swept, n_tissues)
        pressure = self._pressures(areas * sizes_mm, field.volumes_mm3 - held)
        drop = (pressure[self.back] - pressure[self.front]).clip(-_MOST_SHIFT, _MOST_SHIFT)
        return smooth, areas, shifts_mm + drop * sizes_mm

    def _pressures(self, yields_mm3: np.ndarray, lacking_mm3: np.ndarray) -> np.ndarray:
        """Each face sweeps its yield times the drop in pressure. The background has none."""
        n = len(lacking_mm3)
        between = np.bincount(self.back.astype(np.int64) * n + self.front, yields_mm3, n * n)
        between = between.reshape(n, n) + between.reshape(n, n).T
        present = np.flatnonzero(between[1:].any(axis=1)) + 1
        system = (np.diag(between.sum(axis=1)) - between)[np.ix_(present, present)]
        pressure = np.zeros(n)
        pressure[present] = np.linalg.solve(system, lacking_mm3[present])
        return pressure


def _unit(vectors: np.ndarray) -> np.ndarray:
    vectors /= np.sqrt(np.einsum("ij,ij->i", vectors, vectors) + 1e-300)[:, None]
    return vectors


@kernel
def _measure(
    start: int,
    stop: int,
    nodes_mm: np.ndarray,
    faces: np.ndarray,
    back: np.ndarray,
    front: np.ndarray,
    image: np.ndarray,
    to_index: np.ndarray,
    gains: np.ndarray,
    normals: np.ndarray,
    areas: np.ndarray,
    offsets_mm: np.ndarray,
    cones_mm3: np.ndarray,
) -> None:
    """Also how far ahead the labels' interface lies, and the volume of the cone from the origin."""
    for face in range(start, stop):
        a, b, c = triangle_at(nodes_mm, faces, face)
        twice = normal(a, b, c)
        length = np.sqrt(dot(twice, twice))
        unit = along((0.0, 0.0, 0.0), twice, 1 / length)
        centre = along(along(a, minus(b, a), 1 / 3), minus(c, a), 1 / 3)
        lead = 0.0
        for corner in (a, b, c):
            cell = cell_at(image, to_index, gains, along(centre, minus(corner, centre), 0.5))
            lead += (share(cell, back[face]) - share(cell, front[face])) / 3
        # The lead goes from 1 to -1 across one voxel.
        per_mm = (
            dot(row(to_index, 0), unit),
            dot(row(to_index, 1), unit),
            dot(row(to_index, 2), unit),
        )
        place(normals, face, unit)
        areas[face], cones_mm3[face] = length / 2, dot(a, twice) / 6
        offsets_mm[face] = lead / (2 * np.sqrt(dot(per_mm, per_mm)))
