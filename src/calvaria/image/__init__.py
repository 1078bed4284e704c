"""Volumes and the operations on them, in millimetres."""

from calvaria.image.components import fill_holes, label_components, largest_component
from calvaria.image.distance import distance_to, signed_distance
from calvaria.image.files import read_scan
from calvaria.image.filters import gauss, lee
from calvaria.image.morphology import border, closing, dilate, erode, opening, smoothing
from calvaria.image.regions import MarkedImage, grow_region, modify_intensity
from calvaria.image.resampling import resample
from calvaria.image.topology import euler_number, is_ball
from calvaria.image.volume import Grid, Volume

__all__ = [
    "Grid",
    "MarkedImage",
    "Volume",
    "border",
    "closing",
    "dilate",
    "distance_to",
    "erode",
    "euler_number",
    "fill_holes",
    "gauss",
    "grow_region",
    "is_ball",
    "label_components",
    "largest_component",
    "lee",
    "modify_intensity",
    "opening",
    "read_scan",
    "resample",
    "signed_distance",
    "smoothing",
]
