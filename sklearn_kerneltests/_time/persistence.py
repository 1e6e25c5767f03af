"""Quick looks at a series' periodogram, which fit no model.

They tell whether a column may depend on time at all, which periods stand out of it, and
whether it is steady. Every default test takes the first look, so that is one FFT.

On white noise of n rows, an ordinate of the periodogram is exponential, n rho(h)^2 is
chi-square(1), and n times the share of the variance between the phases of a period s
is chi-square(s - 1). That share is about (s / n) sum_j rho(j s), over all whole j.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import chdtrc, chdtri

from .._utils.arrays import BLOCK, Array, chunks
from .._utils.fourier import cosine_transform
from .least_squares import log_chi_square_tail

#: The furthest of the near lags, and the rows that each lag or degree of a trend needs.
MAX_ORDER, ROWS_PER_TERM = 13, 10
#: A period is sought if it turns so often, and a whole one up to a week of hours.
MIN_CYCLES, LONGEST_PERIOD = 3, 168
#: A season that was sought is taken at this p-value, after allowing for the search.
SOUGHT_SEASON_LEVEL = 0.01

# A sign of dependence on time has the chance exp(-first) on independent rows; lower is
# slower, and higher misses weak trends. A hint has exp(-second); higher admits the
# values of series that share a weak pattern, and lower loses links that are only slow.
_SIGN_LOG_ODDS, _HINT_LOG_ODDS = 5.0, 2.5
# The cosines in the test of a unit root, and its ratio's 95% quantile for random walks.
_COSINES, _FLAT_RATIO = 12, 0.438


def signs_in_time(values: Array, calendar: Sequence[Array] = ()) -> Array:
    """Give two answers for each of the columns, of shape (n, d) and with NaN in their
    gaps. The result has the shape (2, d).

    The first is whether it shows a trend, a season or a past, in its level or in its
    size. That spares most independent columns the search for a model. The second is
    whether it even hints at a trend or a season, and so is not shown to be steady.
    ``calendar`` has each row's phase in some cycles.
    """
    n, count = values.shape
    log_odds = _SIGN_LOG_ODDS + np.log(count)
    blocks = (clipped_levels(values[:, block]) for block in chunks(count, BLOCK / n))
    return np.hstack([_signs(levels, calendar, log_odds) for levels in blocks])


def hints_in_time(values: Array) -> Array:
    """Give the second of the answers of ``signs_in_time`` alone."""
    return _pattern(*_periodogram(clipped_levels(values))) > _HINT_LOG_ODDS


def _signs(levels: Array, calendar: Sequence[Array], log_odds: float) -> Array:
    """On independent rows, each of the signs has about the chance exp(-log_odds)."""
    series, power = _periodogram(np.array([levels, np.abs(levels)]))
    n, of_pattern = levels.shape[1], _pattern(series, power)
    rho = fft.irfft(power, fft.next_fast_len(2 * n, real=True))[..., :n]
    lags = np.arange(1, min(MAX_ORDER + 1, n))  # Far ones count as more trials.
    of_past = (n * np.square(rho[..., lags]) - 4 * np.log(lags)).max(axis=2) / 2 + 1.5
    found = (np.maximum(of_pattern, of_past) > log_odds).any(axis=0)
    found |= (_between_phases(rho[0]) > _limits(n, log_odds)).any(axis=1)
    for phases in calendar:  # An analysis of variance for each cycle.
        counts = np.bincount(phases)
        for j in np.flatnonzero(~found):
            sums = np.array([np.bincount(phases, one) for one in series[:, j]])
            between = n * (np.square(sums) / counts).sum(axis=1).max()
            found[j] = chdtrc(len(counts) - 1, between) < np.exp(-log_odds)
    return np.array([found, of_pattern[0] > _HINT_LOG_ODDS])


def _periodogram(series: Array) -> tuple[Array, Array]:
    """Return the series along the last axis, each centred and with norm 1; and their
    periodograms, which have the mean 1. They are padded to about twice their length.
    """
    n = series.shape[-1]
    series = series - series.sum(axis=-1, keepdims=True) / n
    series /= np.sqrt(np.einsum("...t,...t->...", series, series) + 1e-20)[..., None]
    spectrum = fft.rfft(series.astype("f4"), fft.next_fast_len(2 * n, real=True))
    return series, np.square(np.abs(spectrum))


def _pattern(series: Array, power: Array) -> Array:
    """Return minus the log of the chance of each series' slope or highest peak."""
    n = series.shape[-1]
    # A squared z-score of 2 L - 3 has about the chance exp(-L).
    of_line = np.square(series @ np.arange(n)) * 6 / (n * n - 1) + 1.5
    return np.maximum(of_line, power.max(axis=-1) - np.log(n))


def _whole_periods(n: int) -> Array:
    return np.arange(2, max(min(n // MIN_CYCLES, LONGEST_PERIOD), 2) + 1)


def _between_phases(rho: Array) -> Array:
    """Return s (1 + 2 sum_{j >= 1} rho[..., j s]) for each of the whole periods s."""
    periods, lags, starts = _multiples(rho.shape[-1])
    return periods * (1 + 2 * np.add.reduceat(rho.take(lags, axis=-1), starts, axis=-1))


@lru_cache(maxsize=4)
def _multiples(n: int) -> tuple[Array, Array, Array]:
    """Return the whole periods, their multiples under n end to end, and the place at
    which each period's multiples start.
    """
    periods = _whole_periods(n)
    each = [np.arange(s, n, s, dtype=np.int32) for s in periods.tolist()]
    return periods, np.concatenate(each), np.cumsum([0, *map(len, each[:-1])])


@lru_cache(maxsize=4)
def _limits(n: int, log_odds: float) -> Array:
    """Return what ``_between_phases`` exceeds with the chance exp(-log_odds) / s."""
    periods = _whole_periods(n)
    return np.asarray(chdtri(periods - 1, np.exp(-log_odds) / periods))


def likely_periods(series: Array) -> dict[float, float]:
    """Return the periods that stand out of a nearly white series, in which a gap is 0.
    Each comes with the number of trials that it is the best of.

    There are up to two: the whole period whose phases differ most in their means, and
    that of the highest peak of the periodogram.
    """
    n, found = len(series), {}
    if n < 2 * MIN_CYCLES:
        return {}
    power, length = _periodogram(series)[1], fft.next_fast_len(2 * n, real=True)

    def likelihood_ratio(share: Array, degrees: Array | int) -> Array:
        return np.asarray((degrees / 2 - n) * np.log1p(-np.minimum(share, 1 - 1e-6)))

    periods = _whole_periods(n)
    ratios = likelihood_ratio(
        _between_phases(fft.irfft(power, length)[:n]) / n, periods
    )
    # Short periods are the likelier, so they count as fewer trials.
    trials = np.minimum(periods**2, 2 * len(periods))
    logs = log_chi_square_tail(ratios, periods - 1) + np.log(trials)
    if logs.min() < np.log(SOUGHT_SEASON_LEVEL):
        found[float(periods[logs.argmin()])] = float(trials[logs.argmin()])

    slowest = int((MIN_CYCLES - 0.5) * length / n)  # Anything slower is a trend.
    peak = slowest + int(power[slowest:-1].argmax())
    height = likelihood_ratio(2 * power[peak] / n, 2) / 2
    if peak > slowest and height > np.log(n / SOUGHT_SEASON_LEVEL):
        # Its top is that of a parabola through the logs of three ordinates.
        a, b, c = np.log(power[peak - 1 : peak + 2].astype(float) + 1e-30)
        period = length / (peak + np.clip((c - a) / (4 * b - 2 * (a + c) or 1), -1, 1))
        # Three standard errors of a peak's frequency are about 2 / (n sqrt(height)).
        is_whole = abs(1 / round(period) - 1 / period) * n * np.sqrt(height) < 2
        found.setdefault(float(round(period) if is_whole else period), float(n))
    return found


def clipped_levels(values: Array) -> Array:
    """Return the columns about their medians, clipped to [-1, 1] at three interquartile
    ranges, with 0 in the gaps; shape (d, n).
    """
    columns = values.T / 8  # So that nothing overflows.
    sample = np.sort(columns[:, :: len(values) // 100 + 1])  # NaN comes last.
    last = (sample == sample).sum(axis=1, keepdims=True) - 1
    low, middle, high = sample[np.arange(len(last)), (last * [1, 2, 3] // 4).T, None]
    reach = 3 * (high - low) + 1e-300
    levels = np.minimum(np.maximum(columns - middle, -reach), reach) / reach
    levels[np.isnan(levels)] = 0
    return np.asarray(levels)


def is_flat(column: Array) -> bool:
    """Tell whether the 12 lowest cosines c_k of a column's ranks are too flat for a
    trend or a walk, at the 5% level. It is the low-frequency unit root test of Mueller
    and Watson (2008):

        sum_k c_k^2 w_k / sum_k c_k^2 (w_k + 20^2) > _FLAT_RATIO,   w_k = (pi k)^2

    The same must hold for the ranks' sizes, since a spread can trend too.
    """
    known = column[~np.isnan(column)]
    if len(known) < 2 * _COSINES:
        return False
    _, codes, counts = np.unique(known, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts + len(known)) / 2)[codes]  # Their mean is 0.
    power = np.square(cosine_transform(np.array([ranks, np.abs(ranks)]), _COSINES + 1))
    squares = np.square(np.pi * np.arange(1, _COSINES + 1))
    ratios = power[:, 1:] @ squares, power[:, 1:] @ (squares + 20**2)
    return bool((ratios[0] >= _FLAT_RATIO * ratios[1]).all())
