"""Integers that were stored as unsigned and labelled as signed, or the reverse."""

import numpy as np

REPAIRS = {"integer_overflow": "Values had wrapped around their integer type, and were unwrapped."}
# The lowest value and the number of values of int8, int16 and uint16.
_TYPES = ((-(2**7), 2**8), (-(2**15), 2**16), (0, 2**16))


def unwrap(
    data: np.ndarray, slope: float = 1, intercept: float = 0
) -> tuple[np.ndarray, list[str]]:
    """The image with its wrapped values restored, and the keys of the `REPAIRS` made.

    The values tell, not the file's type, since a wrapped image may have been saved as floats.
    `slope` and `intercept` led from the stored values to `data`.
    """
    rows = (data[::2, ::2] - np.float32(intercept)) / np.float32(slope)
    low, high = np.fmin.reduce(rows, axis=None), np.fmax.reduce(rows, axis=None)
    for lowest, period in _TYPES:
        fills_type = lowest - 0.5 < low and low + period / 2 < high < lowest + period - 0.5
        if fills_type and _jumps_by(period, rows, lowest + period / 2 - 0.5):
            upper = (data - np.float32(intercept)) / np.float32(slope) > lowest + period / 2 - 0.5
            step = np.float32(period * slope)
            restored = np.where(upper, data, data + step) if lowest else data - upper * step
            return restored, list(REPAIRS)
    return data, []


def _jumps_by(period: int, rows: np.ndarray, middle: float) -> bool:
    """Whether neighbours on either side of `middle` would be much closer without a wrap."""
    upper = rows > middle
    crossing = upper[..., 1:] != upper[..., :-1]
    jumps = np.abs(rows[..., 1:][crossing] - rows[..., :-1][crossing])
    # One value alone at an end of the range is padding or a marker.
    varied = all(np.ptp(np.nan_to_num(rows[side])) > 0 for side in (upper, ~upper))
    return bool(varied and jumps.size and np.mean(jumps > 2 / 3 * period) > 0.5)
