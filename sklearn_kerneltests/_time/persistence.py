"""Quick looks at a series: whether it may be serial, and whether it is steady."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import chdtrc, chdtri

from .._utils.arrays import Array, chunks
from .._utils.fourier import cosine_transform
from .periods import FREE_SEASON_ROWS, MIN_CYCLES, sums_at_multiples

#: Under "auto", a model is sought for a column if any of a few signs has the chance
#: exp(-this) on independent rows. Lower is slower, and higher misses weak trends.
SIGN_LOG_ODDS = 5.0
#: A series is not steady if it hints so much at a trend or a season. Higher admits the
#: values of series that share a weak one; lower loses links that are only slow.
HINT_LOG_ODDS = 2.5
#: The 95% quantile, for random walks, of the ratio that shows a series to be steady.
FLAT_RATIO = 0.438
#: The furthest of the near lags; and the rows for each of them, or for each degree of a
#: trend. The lag of a whole season needs so many cycles, since it costs the first.
MAX_ORDER, ROWS_PER_TERM, CYCLES_FOR_LAG = 13, 10, 5

_TINY = 1e-300
# The cosines in the test of a unit root.
_COSINES = 12


def signs_in_time(values: Array, calendar: Sequence[Array] = ()) -> Array:
    """Two answers for each of the columns, of shape (n, d) and with NaN in their gaps.

    The first is whether it shows a trend, a season or a past, in its level or in its
    size. That spares most independent columns the search for a model. The second is
    whether it even hints at a trend or a season, and so is not shown to be steady.
    ``calendar`` has each row's phase in some cycles. Every default test takes this
    look, so it is one FFT.
    """
    n, count = values.shape
    log_odds = SIGN_LOG_ODDS + np.log(count)
    blocks = (clipped_levels(values[:, block]) for block in chunks(count, 2**20 / n))
    return np.hstack([_signs(levels, calendar, log_odds) for levels in blocks])


def hints_in_time(values: Array) -> Array:
    """The second of those answers alone."""
    return np.asarray(_pattern(clipped_levels(values))[2] > HINT_LOG_ODDS)


def _pattern(series: Array) -> tuple[Array, Array, Array]:
    """For series along the last axis: each centred, with norm 1; its periodogram; and
    minus the log of the chance of its slope or of its highest peak.
    """
    n = series.shape[-1]
    series = series - series.sum(axis=-1, keepdims=True) / n
    series /= np.sqrt(np.einsum("...t,...t->...", series, series) + 1e-20)[..., None]
    spectrum = fft.rfft(series.astype("f4"), fft.next_fast_len(2 * n, real=True))
    power = np.square(np.abs(spectrum))  # Each is exponential.
    # A squared z-score of 2 L - 3 has about the chance exp(-L).
    of_line = np.square(series @ np.arange(n)) * 6 / (n * n - 1) + 1.5
    return series, power, np.maximum(of_line, power.max(axis=-1) - np.log(n))


def _signs(levels: Array, calendar: Sequence[Array], log_odds: float) -> Array:
    """On independent rows, each sign has about the chance exp(-log_odds)."""
    series, power, of_pattern = _pattern(np.array([levels, np.abs(levels)]))
    n = levels.shape[1]
    lags, by_period = _design(n, log_odds)
    rho = fft.irfft(power, fft.next_fast_len(2 * n, real=True))[..., :n]
    of_past = (n * np.square(rho[..., 1 : len(lags) + 1]) - lags).max(axis=2) / 2 + 1.5
    found = (np.maximum(of_pattern, of_past) > log_odds).any(axis=0)
    # The variance between the phases of a period s is chi-square(s - 1) / n.
    found |= (sums_at_multiples(rho[0], len(by_period) + 1) > by_period).any(axis=1)
    for j in np.flatnonzero(~found) if calendar else ():
        found[j] = any(
            _differs_by_phase(one, phases, log_odds)
            for one in series[:, j]
            for phases in calendar
        )
    return np.array([found, of_pattern[0] > HINT_LOG_ODDS])


@lru_cache(maxsize=4)
def _design(n: int, log_odds: float) -> tuple[Array, Array]:
    """The cost of each lag; and for each period from 2 on, the limit of the sum of rho
    at its multiples.
    """
    costs = 4 * np.log(np.arange(1, min(MAX_ORDER, n - 1) + 1))
    longest = np.clip(n // MIN_CYCLES, 2, FREE_SEASON_ROWS)
    periods = np.arange(2, longest + 1)
    limits = chdtri(periods - 1, np.exp(-log_odds) / periods)
    return costs, (limits / periods - 1) / 2


def _differs_by_phase(series: Array, phases: Array, log_odds: float) -> bool:
    """By an analysis of variance, for a centred series with norm 1."""
    counts = np.bincount(phases)
    between = (
        len(series) * np.square(np.bincount(phases, series)) @ (1 / counts.clip(1))
    )
    return bool(chdtrc(np.count_nonzero(counts) - 1, between) < np.exp(-log_odds))


def clipped_levels(values: Array) -> Array:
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


def is_flat(column: Array) -> bool:
    """Whether the 12 lowest cosines c_k of its ranks are too flat for a trend or a
    walk, at the 5% level. It is the low-frequency unit root test of Mueller and Watson
    (2008):

        sum_k c_k^2 w_k / sum_k c_k^2 (w_k + 20^2) > FLAT_RATIO,   w_k = (pi k)^2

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
    return bool((ratios[0] >= FLAT_RATIO * ratios[1]).all())
