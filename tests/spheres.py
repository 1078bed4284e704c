"""A head of four concentric spheres: its labels, its exact potential, and finite elements on it."""

import numpy as np
import skfem
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree
from skfem.helpers import dot, grad

from calvaria.head.hexahedra import hexahedral_mesh
from calvaria.image.volume import Grid, Volume
from calvaria.tetra import tetrahedral_mesh

RADII_MM = np.array([78.0, 80.0, 86.0, 92.0])
# Brain, CSF, skull and scalp are labels 2 to 5.
S_PER_M = np.array([0.33, 1.79, 0.01, 0.43])
# Neither the centre nor the dipoles are in line with any lattice.
CENTRE_MM = np.array([0.31, -0.17, 0.43])
OUTWARDS, SIDEWAYS = np.array([[2, 3, 6], [3, -6, 2]]) / 7
DIPOLES = [
    (share * RADII_MM[0] * OUTWARDS, moment)
    for share in (0.5, 0.9)
    for moment in (OUTWARDS, SIDEWAYS)
]
N_TERMS = 120


def sphere_labels(voxel_mm):
    grid = Grid.spanning(np.outer([-1, 1], [95, 95, 95]), voxel_mm)
    points_mm = grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1)) - CENTRE_MM
    layers = np.digitize(np.linalg.norm(points_mm, axis=-1), RADII_MM)
    return Volume(np.array([2, 3, 4, 5, 0], np.uint8)[layers], grid.affine)


def exact_potential(directions, position_mm, moment, s_per_m=S_PER_M):
    """On the scalp. In each layer, order n goes as `rising * r**n + falling / r**(n + 1)`."""
    n = np.arange(1.0, N_TERMS)
    radii = RADII_MM / RADII_MM[-1]
    # A unit potential at the scalp, through which no current leaves, is carried inwards.
    rising, falling = (n + 1) / (2 * n + 1), n / (2 * n + 1)
    for layer in (2, 1, 0):
        r = radii[layer]
        value = rising * r**n + falling / r ** (n + 1)
        slope = n * rising * r**n - (n + 1) * falling / r ** (n + 1)
        slope *= s_per_m[layer + 1] / s_per_m[layer]
        rising = ((n + 1) * value + slope) / (2 * n + 1) / r**n
        falling = (n * value - slope) / (2 * n + 1) * r ** (n + 1)
    depth = np.linalg.norm(position_mm)
    axis = position_mm / depth
    gains = (
        (depth / RADII_MM[-1]) ** (n - 1) / falling / (4 * np.pi * s_per_m[0] * RADII_MM[-1] ** 2)
    )
    cosines, radial = directions @ axis, moment @ axis
    along = legendre.legval(cosines, np.append(0, n * gains))
    across = legendre.legval(cosines, legendre.legder(np.append(0, gains)))
    return radial * along + directions @ (moment - radial * axis) * across


@skfem.BilinearForm
def conduction(u, v, w):
    return w.s_per_m * dot(grad(u), grad(v))


def tetrahedra(size_mm):
    """Nodes, elements, labels and the stiffness matrix, from labels of 1 mm."""
    mesh = tetrahedral_mesh(sphere_labels(1.0), size_mm=size_mm)
    shape = skfem.MeshTet(mesh.nodes_mm.T.copy(), mesh.elements.T.copy())
    basis = skfem.Basis(
        shape, skfem.ElementTetP1(), quadrature=(np.full((3, 1), 0.25), np.ones(1) / 6)
    )
    stiffness = conduction.assemble(basis, s_per_m=S_PER_M[mesh.tags - 2, None])
    return mesh.nodes_mm, mesh.elements, mesh.tags, stiffness


def hexahedra(element_mm):
    """The same for the product `fem`. Its cubes are all alike, so one is assembled."""
    mesh = hexahedral_mesh(sphere_labels(element_mm))
    cube = skfem.MeshHex().scaled(float(element_mm))
    local = conduction.assemble(skfem.Basis(cube, skfem.ElementHex1()), s_per_m=1.0).toarray()
    corners_mm = mesh.nodes_mm[mesh.elements[0]]
    order = KDTree(cube.p.T).query(corners_mm - corners_mm.min(axis=0))[1]
    values = np.outer(S_PER_M[mesh.labels - 2], local[np.ix_(order, order)])
    nodes = mesh.elements.astype(np.int32)
    places = np.repeat(nodes, 8, axis=1).ravel(), np.tile(nodes, 8).ravel()
    return mesh.nodes_mm, mesh.elements, mesh.labels, sparse.csr_array((values.ravel(), places))


def errors(nodes_mm, elements, labels, stiffness):
    """For each of `DIPOLES`: the relative difference measure (0 to 2), and the ratio of norms."""
    nodes_mm = nodes_mm - CENTRE_MM
    spread = np.random.default_rng(0).normal(size=(500, 3))
    spread *= (RADII_MM[-1] + 3) / np.linalg.norm(spread, axis=1, keepdims=True)
    electrodes = KDTree(nodes_mm).query(spread)[1]
    directions = nodes_mm[electrodes] / np.linalg.norm(nodes_mm[electrodes], axis=1, keepdims=True)
    in_brain = np.flatnonzero(
        np.bincount(elements[labels > 2].ravel(), minlength=len(nodes_mm)) == 0
    )
    jacobi, found = sparse.diags_array(1 / stiffness.diagonal()), []
    for position_mm, moment in DIPOLES:
        loads = np.zeros(len(nodes_mm))
        near = in_brain[np.argsort(np.linalg.norm(nodes_mm[in_brain] - position_mm, axis=1))[:30]]
        loads[near] = _monopoles(nodes_mm[near] - position_mm, moment)
        potential, failed = cg(stiffness, loads, rtol=1e-6, M=jacobi, maxiter=5000)
        assert not failed
        both = np.stack([potential[electrodes], exact_potential(directions, position_mm, moment)])
        both -= both.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(both, axis=1)
        found.append((np.linalg.norm(both[0] / norms[0] - both[1] / norms[1]), norms[0] / norms[1]))
    return np.array(found).T


def _monopoles(offsets_mm, moment):
    """St Venant's source: the least currents with this dipole moment and no quadrupole."""
    i, j = np.triu_indices(3)
    moments = np.vstack(
        [np.ones(len(offsets_mm)), offsets_mm.T, (offsets_mm[:, i] * offsets_mm[:, j]).T]
    )
    return np.linalg.lstsq(moments, np.r_[0, moment, np.zeros(6)])[0]
