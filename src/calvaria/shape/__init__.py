"""Edges, corners, surface shapes, thresholds and vector quantisation (Žagar et al.)."""

from calvaria.intensity.quantisation import Quantised, assign_tissues, quantise
from calvaria.shape.corners import find_corners
from calvaria.shape.curvature import ShapeClass, classify, curvatures
from calvaria.shape.edges import Edges, canny
from calvaria.shape.patches import Patch, find_patches
from calvaria.shape.segmentation import segment_by_threshold
from calvaria.shape.thresholds import adaptive_threshold, global_threshold, two_seed_threshold

__all__ = [
    "Edges",
    "Patch",
    "Quantised",
    "ShapeClass",
    "adaptive_threshold",
    "assign_tissues",
    "canny",
    "classify",
    "curvatures",
    "find_corners",
    "find_patches",
    "global_threshold",
    "quantise",
    "segment_by_threshold",
    "two_seed_threshold",
]
