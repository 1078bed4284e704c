"""Binary Gmsh 2.2, within what SimNIBS's reader takes.

It wants the nodes directly after the format, so there are no physical names. It reads two tags
for each element whatever the file says, and wants nodes and elements numbered in order from 1.
"""

from pathlib import Path

import numpy as np

from calvaria.tetra.mesh import TetraMesh

_TRIANGLE, _TETRAHEDRON = 2, 4
_N_TAGS = 2


def write_gmsh(mesh: TetraMesh, path: Path | str) -> None:
    """Write a mesh as binary Gmsh 2.2, for SimNIBS and other finite-element tools.

    Parameters
    ----------
    mesh : TetraMesh
        Its tags become both the physical and the elementary tags. Positions stay in RAS mm.
    path : path-like
        The file to write, usually ending in ``.msh``.

    Examples
    --------
    >>> from calvaria.tetra import TetraMesh
    >>> nodes_mm, none = np.eye(4, 3, -1), np.zeros((0, 3), int)
    >>> mesh = TetraMesh(nodes_mm, np.array([[0, 1, 2, 3]]), np.array([2]), none, none[:, 0])
    >>> write_gmsh(mesh, "one.msh")
    >>> Path("one.msh").read_bytes()[:19]
    b'$MeshFormat\\n2.2 1 8'
    """
    nodes = np.empty(len(mesh.nodes_mm), [("number", "<i4"), ("position", "<f8", 3)])
    nodes["number"], nodes["position"] = np.arange(1, len(nodes) + 1), mesh.nodes_mm
    blocks = (
        (_TRIANGLE, mesh.triangles, mesh.triangle_tags),
        (_TETRAHEDRON, mesh.elements, mesh.tags),
    )
    with Path(path).open("wb") as file:
        file.write(b"$MeshFormat\n2.2 1 8\n" + (1).to_bytes(4, "little") + b"\n$EndMeshFormat\n")
        file.writelines([b"$Nodes\n%d\n" % len(nodes), nodes.tobytes(), b"\n$EndNodes\n"])
        file.write(b"$Elements\n%d\n" % (len(mesh.triangles) + len(mesh.elements)))
        first = 1
        for kind, cells, tags in blocks:
            if len(cells):
                numbers = np.arange(first, first + len(cells), dtype=np.int32)
                rows = np.column_stack([numbers, tags, tags, cells + 1]).astype("<i4", order="C")
                file.writelines([np.array([kind, len(cells), _N_TAGS], "<i4").data, rows.data])
                first += len(cells)
        file.write(b"\n$EndElements\n")
