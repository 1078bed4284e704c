"""Volumes and the operations on them, in millimetres."""

from calvaria.image.components import fill_holes, label_components, largest_component
from calvaria.image.distance import distance_to, signed_distance
from calvaria.image.files import read_scan
from calvaria.image.filters import gauss, lee
from calvaria.image.morphology import border, closing, dilate, erode, opening, smoothing
from calvaria.image.resampling import resample
from calvaria.image.volume import Grid, Volume

__all__ = [
    "Grid",
    "Volume",
    "border",
    "closing",
    "dilate",
    "distance_to",
    "erode",
    "fill_holes",
    "gauss",
    "label_components",
    "largest_component",
    "lee",
    "opening",
    "read_scan",
    "resample",
    "signed_distance",
    "smoothing",
]
