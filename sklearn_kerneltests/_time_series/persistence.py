"""A quick look for what makes series worth prewhitening."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._constants import thresholds
from .._utils.arrays import Array, chunks
from .periods import has_whole_period


class Signs(NamedTuple):
    """What some column of a variable shows."""

    #: A trend or a season: a frequency that stands out of a first-order autoregression.
    has_pattern: bool
    #: An autocorrelation time that is much of its length.
    persists: bool
    #: Either of those, in the size of its values.
    spread_moves: bool


def signs_of(values: Array) -> Signs:
    """For columns of shape (n, d), with NaN in their gaps."""
    n, n_columns = values.shape
    height = np.log(n * n_columns) + thresholds.PATTERN_HEIGHT
    has_pattern, persists = np.zeros((2, 2), dtype=bool)
    for block in chunks(n_columns, 2**20 / n):
        heights, rho = _highest_peaks(_levels_and_sizes(values[:, block]))
        has_pattern |= (heights > height).any(axis=1)
        is_long = 1 + rho > (1 - rho) * max(n * thresholds.PERSISTENT_FRACTION, 2)
        persists |= is_long.any(axis=1)
    return Signs(has_pattern[0], persists[0], has_pattern[1] or persists[1])


def has_pulses(values: Array) -> bool:
    """Whether some column has a season of many weak harmonics, as a brief event in each
    cycle gives. That takes a longer look.
    """
    level = thresholds.PULSE_LEVEL / values.shape[1]
    columns = (_levels_and_sizes(column[:, None])[0, 0] for column in values.T)
    return any(has_whole_period(column, level) for column in columns)


def _levels_and_sizes(values: Array) -> Array:
    """The values with their outliers clipped, and their sizes. Both are
    centred, with 0 in the gaps; shape (2, d, n).
    """
    columns = values.T / 2  # Halved, so that no difference overflows.
    is_missing = np.isnan(columns)
    sample = np.sort(columns[:, :: len(values) // 100 + 1])  # NaN comes last.
    last = (sample == sample).sum(axis=1) - 1
    low, middle, high = sample[np.arange(len(last)), last * np.c_[[1, 2, 3]] // 4]
    series = np.empty((2, *columns.shape))
    np.subtract(columns, middle[:, None], out=series[0])
    reach = (3 * (high - low) + np.finfo(float).tiny)[:, None]
    series[0] = series[0].clip(-reach, reach) / reach
    is_missing |= np.isnan(middle)[:, None]
    series[0][is_missing] = 0
    np.abs(series[0], out=series[1])
    counts = np.maximum(len(values) - is_missing.sum(axis=1, keepdims=True), 1)
    series -= series.sum(axis=2, keepdims=True) / counts
    series[:, is_missing] = 0
    return series


def _highest_peaks(series: Array) -> tuple[Array, Array]:
    """The largest ordinate, over their mean, in the periodogram of x[t] - rho x[t - 1];
    and that lag-one autocorrelation rho. The last axis is time.
    """
    later, earlier, tiny = series[..., 1:], series[..., :-1], 1e-20
    rho = (later * earlier).sum(axis=-1) / (np.square(series).sum(axis=-1) + tiny)
    errors = later - rho[..., None] * earlier
    spectrum = fft.rfft(errors, fft.next_fast_len(errors.shape[-1], real=True))
    peaks = np.square(np.abs(spectrum).max(axis=-1))
    return peaks / (np.square(errors).sum(axis=-1) + tiny), rho
