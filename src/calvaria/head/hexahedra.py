"""A hexahedral mesh of the five tissues, for finite elements."""

from dataclasses import dataclass

import numpy as np

from calvaria.errors import CalvariaError
from calvaria.image.components import largest_component
from calvaria.image.morphology import dilate
from calvaria.image.resampling import shrink_to
from calvaria.image.volume import Volume
from calvaria.tissues import COMPACT, SPONGY, Tissue

# The order of Gmsh and VTK: the lower face counter-clockwise, then the upper.
_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
_DIAGONAL_VOXELS = 1.8


@dataclass(frozen=True, eq=False)
class HexMesh:
    """`nodes_mm` (n, 3), `elements` (m, 8), and each element's `Tissue` in `labels` (m,)."""

    nodes_mm: np.ndarray
    elements: np.ndarray
    labels: np.ndarray


def with_bones_and_air(labels: Volume, nine_tissues: Volume, seen: np.ndarray) -> np.ndarray:
    """Five labels, with the further bones of finer `nine_tissues` and their air within `seen`."""
    fine, amended = nine_tissues.data, labels.data.copy()
    bone, air = (
        shrink_to(nine_tissues.with_data(mask.astype(np.float32)), labels.grid).data > 0.5
        for mask in ((fine == COMPACT.simnibs) | (fine == SPONGY.simnibs), fine == 0)
    )
    amended[bone & (amended == Tissue.SOFT)] = Tissue.BONE
    amended[air & seen & (amended >= Tissue.BONE)] = 0
    return amended


def hexahedral_mesh(labels: Volume) -> HexMesh:
    """One cube per voxel of a right-handed label image, with the skull sealed.

    Current leaks through any node that CSF shares with the scalp, so each voxel that
    touches the cavity, if only at a corner, becomes bone.
    """
    sealed = np.pad(labels.data, 1)
    cavity = (sealed > 0) & (sealed < Tissue.BONE)
    sealed[dilate(cavity, _DIAGONAL_VOXELS) & ~cavity] = Tissue.BONE
    # A piece that hangs by an edge or not at all would make the system singular.
    voxels = np.argwhere(largest_component(sealed > 0, connectivity=6))
    lattice = tuple(size + 1 for size in sealed.shape)
    corners = np.stack([np.ravel_multi_index((voxels + c).T, lattice) for c in _CORNERS], axis=1)
    used = np.zeros(np.prod(lattice), bool)
    used[corners] = True
    nodes_mm = labels.grid.to_world(np.argwhere(used.reshape(lattice)) - 1.5)
    return HexMesh(nodes_mm, (np.cumsum(used) - 1)[corners], sealed[tuple(voxels.T)])


def check_sealed(mesh: HexMesh) -> None:
    """Raise CalvariaError if a tissue is missing, or CSF or brain shares a node with the scalp."""
    if missing := [tissue.name for tissue in Tissue if tissue not in mesh.labels]:
        raise CalvariaError(f"The mesh has no {missing[0]}. Choose a smaller fem.element_mm.")
    in_scalp = np.zeros(len(mesh.nodes_mm), bool)
    in_scalp[mesh.elements[mesh.labels == Tissue.SOFT]] = True
    if in_scalp[mesh.elements[mesh.labels < Tissue.BONE]].any():
        raise CalvariaError("The mesh's skull leaks. Choose a smaller fem.element_mm.")
