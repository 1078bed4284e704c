"""Cortical surfaces: white, pial, inflated and spherical."""

from calvaria.cortex.hemispheres import Hemisphere, fit_hemisphere
from calvaria.cortex.inflation import inflate, mean_curvature
from calvaria.cortex.level_set import tgdm
from calvaria.cortex.sphere import map_to_sphere

__all__ = ["Hemisphere", "fit_hemisphere", "inflate", "map_to_sphere", "mean_curvature", "tgdm"]
