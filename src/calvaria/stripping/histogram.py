"""Ward's model of a T1's histogram: three Gaussians, for background, grey and white matter."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from calvaria.errors import CalvariaError
from calvaria.intensity.clustering import isodata

_BINS = 100
_MAX_MISFIT = 0.35


@dataclass(frozen=True, eq=False)
class HistogramFit:
    """`weights`, `means` and `deviations` of background, grey matter and white matter."""

    weights: np.ndarray
    means: np.ndarray
    deviations: np.ndarray

    @property
    def bounds(self) -> tuple[float, float]:
        """The intensities between which about 98 % of the brain lies."""
        low, high = self.means[1:] + np.array([-2, 2]) * self.deviations[1:]
        return float(low), float(high)


def fit_histogram(values: np.ndarray) -> HistogramFit:
    """Fit the nine parameters by least squares with the simplex method, starting from ISODATA."""
    scale = 1.1 * np.percentile(values, 99.5) if values.size else 0
    if not scale > 0:
        raise _unfit()
    values = values[(values > 0) & (values < scale)] / scale
    labels = isodata(values, 3).labels
    classes = [values[labels == index] for index in range(3)]
    if not all(len(own) > 1 and own.std() > 0 for own in classes):
        raise _unfit()
    start = np.array([(len(own) / len(values), own.mean(), own.std()) for own in classes]).T
    density, edges = np.histogram(values, _BINS, (0, 1), density=True)
    centres = (edges[1:] + edges[:-1])[:, None] / 2

    def misfit(logarithms: np.ndarray) -> float:
        weights, means, deviations = np.exp(logarithms).reshape(3, 3)
        bells = np.exp(-0.5 * ((centres - means) / deviations) ** 2) / deviations
        model = (bells * weights).sum(axis=1) / np.sqrt(2 * np.pi)
        return float(np.square(model - density).sum() / np.square(density).sum())

    # Limits keep each Gaussian on its own tissue.
    limits = np.log(start[..., None] * np.array([[[0.1, 4]], [[0.8, 1.2]], [[0.15, 2]]]))
    options = {"maxfev": 6000, "adaptive": True, "fatol": 1e-7, "xatol": 1e-3}
    best = minimize(
        misfit,
        np.log(start).ravel(),
        method="Nelder-Mead",
        bounds=limits.reshape(9, 2),
        options=options,
    )
    weights, means, deviations = np.exp(best.x).reshape(3, 3)
    if best.fun > _MAX_MISFIT or not (np.diff(means) > deviations[1:] / 2).all():
        raise _unfit()
    return HistogramFit(weights, means * scale, deviations * scale)


def _unfit() -> CalvariaError:
    return CalvariaError(
        "The histogram shows no peaks of grey and white matter. "
        "Give a T1-weighted scan, or the lowest and highest intensity of the brain."
    )
