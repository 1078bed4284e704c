"""Closed triangle surfaces."""

from calvaria.mesh.checks import check_nested, euler_characteristic
from calvaria.mesh.deforming import deform
from calvaria.mesh.extraction import extract
from calvaria.mesh.filling import fill, voxelize
from calvaria.mesh.simplification import simplify
from calvaria.mesh.surface import Surface

__all__ = [
    "Surface",
    "check_nested",
    "deform",
    "euler_characteristic",
    "extract",
    "fill",
    "simplify",
    "voxelize",
]
