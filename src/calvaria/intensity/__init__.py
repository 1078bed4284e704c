"""Intensity classes and bias correction."""

from calvaria.intensity.adaptive import AfcmResult, afcm
from calvaria.intensity.clustering import Classes, FuzzyClasses, fcm, isodata

__all__ = ["AfcmResult", "Classes", "FuzzyClasses", "afcm", "fcm", "isodata"]
