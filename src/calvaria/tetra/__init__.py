"""Graded, conforming tetrahedra from a label image."""

from calvaria.tetra.gmsh import write_gmsh
from calvaria.tetra.mesh import TetraMesh
from calvaria.tetra.meshing import tetrahedral_mesh

__all__ = ["TetraMesh", "tetrahedral_mesh", "write_gmsh"]
