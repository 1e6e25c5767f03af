"""A quick look for what makes series worth prewhitening.

Every default test of two series takes it, so it is one FFT, in few calls.
"""

from itertools import chain

import numpy as np
from scipy import fft

from .._constants import thresholds
from .._utils.arrays import Array, chunks
from .._utils.caching import lazy
from .periods import has_whole_period

_TINY = 1e-300


class Signs:
    """What some column shows, among those of shape (n, d), with NaN in their gaps."""

    def __init__(self, values: Array) -> None:
        n, n_columns = values.shape
        self._values, self._blocks = values, chunks(n_columns, 2**20 / n)
        height = np.log(n * n_columns) + thresholds.PATTERN_HEIGHT
        time = max(n * thresholds.PERSISTENT_FRACTION, 2)
        peaks, rho = np.zeros((2, 2))
        for block in self._blocks:
            self._last_levels = levels = _levels(values[:, block])
            of_block = _highest_peaks(_with_sizes(levels))
            peaks, rho = np.maximum([peaks, rho], np.max(of_block, axis=2))
        has_peak, is_long = peaks > height, rho > (time - 1) / (time + 1)
        #: A trend or a season: a frequency that stands out of an AR(1) spectrum.
        self.has_pattern = bool(has_peak[0])
        #: An autocorrelation time, (1 + rho) / (1 - rho), that is much of its length.
        self.persists = bool(is_long[0])
        #: Either of those, in the size of its values.
        self.spread_moves = bool(has_peak[1] or is_long[1])

    @lazy
    def has_pulses(self) -> bool:
        """A season of many weak harmonics, as a brief event in each cycle gives."""
        level = thresholds.PULSE_LEVEL / self._values.shape[1]
        others = (_levels(self._values[:, block]) for block in self._blocks[:-1])
        return any(
            has_whole_period(column - column.sum() / len(column), level)
            for levels in chain([self._last_levels], others)
            for column in levels
        )


def _levels(values: Array) -> Array:
    """The values about their median, clipped to [-1, 1] at three interquartile ranges,
    with 0 in the gaps; shape (d, n).
    """
    columns = values.T / 8  # So that nothing overflows.
    sample = np.sort(columns[:, :: len(values) // 100 + 1])  # NaN comes last.
    last = (sample == sample).sum(axis=1, keepdims=True) - 1
    low, middle, high = sample[np.arange(len(last)), (last * [1, 2, 3] // 4).T, None]
    reach = 3 * (high - low) + _TINY
    levels = np.minimum(np.maximum(columns - middle, -reach), reach) / reach
    levels[np.isnan(levels)] = 0
    return np.asarray(levels)


def _with_sizes(levels: Array) -> Array:
    """The levels and their sizes, centred; shape (2, d, n)."""
    series = np.array([levels, np.abs(levels)])
    return np.asarray(series - series.sum(axis=2, keepdims=True) / levels.shape[1])


def _highest_peaks(series: Array) -> tuple[Array, Array]:
    """The largest ordinate, over their mean, in the periodogram of x[t] - rho x[t - 1];
    and that lag-one autocorrelation rho. The last axis is time.

    A straight line is spread over several ordinates, so its squared z-score counts too.
    """
    later, earlier = series[..., 1:], series[..., :-1]
    rho = _dot(later, earlier) / (_dot(series, series) + 1e-20)
    errors = later - rho[..., None] * earlier
    spectrum = np.fft.rfft(errors, fft.next_fast_len(errors.shape[-1], real=True))
    t = np.arange(errors.shape[-1]) - (errors.shape[-1] - 1) / 2
    of_line = np.square(errors @ t) * len(t) / (t @ t + 1e-20)
    highest = np.maximum(np.abs(spectrum).max(axis=-1) ** 2, of_line)
    return highest / (_dot(errors, errors) + 1e-20), rho


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...t,...t->...", a, b))
