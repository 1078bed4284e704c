"""Joining the volumes of one head by their uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import fsum, hypot, sqrt

# The share of the best scan's error variance that all scans of a head have in common: the model
# misreads the same anatomy in the same way.
SHARED_VARIANCE = 0.5
# The standard deviation of an estimate of what was not imaged, as a share of it.
MISSING_SD = 0.25
# For a result without an error bar, as a share of its volume.
USUAL_SD = 0.015
# What a scan's own error bar cannot know: the scanner's calibration and the protocol's bias.
# benchmarks/persons.py derives it, and finds less in heads that the boundary was since fitted on.
PROTOCOL_SD = 0.006


@dataclass(frozen=True)
class Estimate:
    """The volume that was `seen_ml` with its `seen_sd_ml`, and what is thought to be missing."""

    seen_ml: float
    seen_sd_ml: float
    missing_ml: float = 0.0

    @classmethod
    def of(cls, icv_ml: float, icv_sd_ml: float | None, missing_ml: float | None) -> "Estimate":
        return cls(icv_ml, icv_sd_ml or USUAL_SD * icv_ml, missing_ml or 0.0)

    @property
    def whole_ml(self) -> float:
        return self.seen_ml + self.missing_ml

    @property
    def sd_ml(self) -> float:
        return hypot(self.seen_sd_ml, MISSING_SD * self.missing_ml)


@dataclass(frozen=True)
class Pooled:
    """The whole cavity's volume, of which `estimated_ml` was not imaged."""

    icv_ml: float
    sd_ml: float
    estimated_ml: float


def pool(estimates: Sequence[Estimate]) -> Pooled:
    """The weighted mean. Only the errors that are not shared average out, and if the scans
    scatter more than those allow, the error bar grows to match (Birge's ratio)."""
    shared = _shared_variance(estimates)
    weights = [1 / (one.sd_ml**2 - shared) for one in estimates]

    def mean(values: Sequence[float]) -> float:
        return fsum(w * value for w, value in zip(weights, values, strict=True)) / fsum(weights)

    icv_ml = mean([one.whole_ml for one in estimates])
    scatter = mean([(one.whole_ml - icv_ml) ** 2 for one in estimates])
    own = max(1 / fsum(weights), scatter / max(len(estimates) - 1, 1))
    return Pooled(icv_ml, sqrt(shared + own), mean([one.missing_ml for one in estimates]))


def sd_to_cover(estimates: Sequence[Estimate]) -> float:
    """An error bar for scans of which an unknown one is wrong: half of their range."""
    pairs = combinations((one.whole_ml for one in estimates), 2)
    return max((abs(a - b) / 2 for a, b in pairs), default=0.0)


def difference_sd_ml(first: Estimate, second: Estimate) -> float:
    """How far two good scans of one head are apart."""
    own = (one.sd_ml**2 + (PROTOCOL_SD * one.whole_ml) ** 2 for one in (first, second))
    return sqrt(sum(own) - 2 * _shared_variance([first, second]))


def _shared_variance(estimates: Sequence[Estimate]) -> float:
    return SHARED_VARIANCE * min(one.seen_sd_ml for one in estimates) ** 2
