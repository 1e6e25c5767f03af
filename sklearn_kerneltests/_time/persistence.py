"""How far a series depends on time, by measures that fit no model.

**Looks at the periodogram** tell whether a column may depend on time at all, which
periods stand out of it, and whether it is steady. Every default test takes the first
look, so that is one FFT.

On white noise of n rows, an ordinate of the periodogram is exponential, n rho(h)^2 is
chi-square(1), and n times the share of the variance between the phases of a period s
is chi-square(s - 1). That share is about (s / n) sum_j rho(j s), over all whole j.

**Autocorrelations** say what permutations would miss.
Permutations take the rows as exchangeable. They understate the mean of a null by the
factor 1 + 2 sum_h rho_x(h) rho_y(h), and each part of this module measures that.

- For any variable, on the centred features phi of its kernel, which see dependence in
  the spread as well as in the level: rho(h) = E <phi_t, phi_{t + h}> / E |phi_t|^2.
- Beside a sorted variable or a counter, which cannot be shifted: ``widening``.
- Beside labels that shifts leave partly in place: ``PatternedLabels``.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import chdtrc, chdtri
from scipy.stats import rankdata

from .._data.layout import complete_rows
from .._data.past import PAST_PENALTY, autoregression
from .._data.variable import ORDER_COLUMNS, Variable, run_starts
from .._features.kernels import Kernel
from .._utils.arrays import BLOCK, Array, chunks, inverse_root, random_rows
from .._utils.fourier import cosine_transform, lagged_sums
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
    """Return two flags for each series in ``levels``: whether it or its size shows a
    sign of depending on time, and whether its periodogram hints at a pattern; shape (2,
    n_series).

    On independent rows, each of the signs has about the chance exp(-log_odds).
    """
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
    shares = _between_phases(fft.irfft(power, length)[:n]) / n
    ratios = likelihood_ratio(shares, periods)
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


#: The kernel features, and the most rows, on which autocorrelations are measured.
_LANDMARKS, AUTOCORRELATION_ROWS = 12, 8192
# An autocorrelation counts beyond so many standard errors; and it spoils permutations
# from this size on. Lower finds weaker ones, and finds some in independent rows.
_AUTOCORRELATION_Z, _SERIAL_SIZE = 3.5, 0.1
# Fitting K classes to n rows lowers an autocorrelation r by up to (1 + this r) K / n.
# Lower takes walks for effects of a sorted variable; higher misses smooth effects.
_CLASS_BIAS = 5.0
# Labels are patterned if their squared autocorrelations sum to more. In random order
# the sum is about 1 / (n_classes - 1), and passes this in under 1% of cases.
_PATTERNED_LABELS = 2.2
# Against such labels, columns are permuted if that understates the null's mean by under
# these z-scores, for the table and for the column, and by under this fraction. Higher
# gives more power, and more false discoveries under weak autocorrelation.
_TABLE_Z, _COLUMN_Z, _MOST_EXCESS = 2.5, 3.0, 0.3


def _features(kernel: Kernel, rows: Array) -> Array:
    """Return centred Nystroem features of these rows; shape (n_features, n).

    The landmarks follow the golden ratio, which spreads them with no period.
    """
    turns = np.arange(1, _LANDMARKS + 1) * 0.618034 % 1
    places = np.unique((turns * len(rows)).astype(int))
    is_run = rows[-1] - rows[0] < len(rows)  # A slice is read faster.
    tile = kernel.tile(rows[places], slice(rows[0], rows[-1] + 1) if is_run else rows)
    features = inverse_root(tile[:, places], 1e-2) @ tile
    size = np.vdot(features, features)
    features -= features.sum(axis=1, keepdims=True) / len(rows)
    # Rounding errors of a constant are no signal.
    return features * (np.vdot(features, features) > 1e-20 * size)


def _first_features(kernel: Kernel, segment: slice) -> Array:
    stop = min(segment.stop, segment.start + AUTOCORRELATION_ROWS)
    return _features(kernel, np.arange(segment.start, stop))


def _autocorrelations(features: Array) -> Array:
    """Return rho(h) from lag 1 to a third of the rows, and at least for lag 1."""
    n = features.shape[1]
    sums = lagged_sums(features, fft.next_fast_len(n * 4 // 3 + 2, real=True))
    return np.asarray(sums[1 : max(n // 3, 1) + 1] / (sums[0] or 1))


def lag_one_autocorrelation(kernel: Kernel, segment: slice) -> float:
    """Return rho(1), which even a short series can show."""
    return float(_autocorrelations(_first_features(kernel, segment))[0])


def autocorrelation_time(kernel: Kernel, segment: slice) -> float:
    """Return 1 + 2 sum_h |rho(h)|, over the rho beyond two standard errors: about how
    many rows hold one independent observation. A cycle is dependence too, so signs go.
    """
    features = _first_features(kernel, segment)
    n, rho = features.shape[1], _autocorrelations(features)
    # Bartlett's standard error of each, if none beyond the earlier ones were real.
    errors = np.sqrt((1 + 2 * (np.cumsum(rho**2) - rho**2)) / n)
    clear = np.flatnonzero(np.abs(rho) > _AUTOCORRELATION_Z * errors)
    # The tail decays slowly, so the sum goes on to twice the last significant lag.
    sizes = np.abs(rho[: 2 * (clear.max(initial=-1) + 1)])
    return float(1 + 2 * sizes[sizes > 2 / np.sqrt(n)].sum())


def significant_autocorrelations(kernel: Kernel, segments: Sequence[slice]) -> Array:
    """Return rho(h) within the segments for the near lags, from 1 on, with 0 for any
    that is small or may be chance.

    For n exchangeable rows whose features have the covariance C, rho(h) has the mean
    -1 / n and the variance |C|^2 / (n trace(C)^2). Lags beyond the first are many, so
    they need one standard error more.
    """
    sums, variances, rows = np.zeros((3, MAX_ORDER))
    for segment in (s for s in segments if s.stop - s.start > 3):
        features = _first_features(kernel, segment)
        n, covariance = features.shape[1], features @ features.T
        if total := covariance.trace():
            rho = _autocorrelations(features)[:MAX_ORDER]
            sums[: len(rho)] += n * rho + 1
            variances[: len(rho)] += n * np.square(covariance / total).sum()
            rows[: len(rho)] += n
    needed = _AUTOCORRELATION_Z + (np.arange(MAX_ORDER) > 0)
    least = np.maximum(needed * np.sqrt(variances), _SERIAL_SIZE * rows)
    return np.asarray(sums * (np.abs(sums) > least) / np.maximum(rows, 1))


def cosine_power(kernel: Kernel, segment: slice) -> Array:
    """Return the fraction of the features' variance in each cosine in time, on at most
    AUTOCORRELATION_ROWS rows, which keep their order.
    """
    rows = np.arange(segment.start, segment.stop)
    if len(rows) > AUTOCORRELATION_ROWS:
        rows = rows[random_rows(len(rows), AUTOCORRELATION_ROWS)]
    cosines = fft.dct(_features(kernel, rows), norm="ortho", overwrite_x=True)
    power = np.einsum("ij,ij->j", cosines, cosines)
    return power / (power.sum() or 1)


# The fraction of a series' variance in its three lowest cosines, where a random walk
# has about 0.6: the least that every series of a test needs, and that one needs.
SOME_TREND, CLEAR_TREND = 0.17, 0.35
# One column has a step or a ramp if it has this fraction there, and the lowest cosines
# have so many times the power of higher ones.
_LEVEL_CHANGE, _LEVEL_CHANGE_RATIO = 0.06, 25


def drifts(power: Array) -> bool:
    """Return whether a column's ``cosine_power`` shows a trend, or a step or ramp in
    noise.
    """
    trend, low, high = trend_beyond_chance(power), power[1:5], power[16:48]
    is_steep = low.mean() > _LEVEL_CHANGE_RATIO * high.mean()
    return trend > (_LEVEL_CHANGE if is_steep else CLEAR_TREND)


def trend_beyond_chance(power: Array) -> float:
    """Return the fraction of the variance in cosines 1 to 3, less what short-range
    dependence would give, which is about 7 / n.
    """
    return float(power[1:4].sum() - 7 / len(power))


# Sorted variables and counters


def widening(design: Variable, other: Variable) -> float:
    """Return the factor, at least 1, by which permuting ``other`` understates the null.

    It is the spectrum of its levels or their sizes at the design's frequencies, over
    their variance. The spectrum is fitted to what the design's classes leave, so that a
    real effect does not count. It is found on the rows that both variables have.
    """
    n_rows = len(design if design.present is None else design.present)
    kept, is_counter = complete_rows([design, other], n_rows), design.period > 0
    if (n := int(kept.sum())) < ROWS_PER_TERM:
        return 1.0
    design, other = design.only(kept), other.only(kept)
    levels = clipped_levels(other.values[:, :ORDER_COLUMNS])
    if is_counter:
        classes, spectrum = design.codes(design.varies), _at_harmonics
    else:
        starts, count = run_starts(design.values), math.isqrt(n)
        # If the other variable breaks the design's ties, the rows were only sorted.
        changes = np.diff(levels[0])
        within = np.delete(changes, starts[1:] - 1)
        if within.min(initial=0) >= 0 > changes.min() and (within > 0).sum() >= count:
            return 1.0
        starts = starts if len(starts) <= count else np.arange(count) * n // count
        classes, spectrum = starts.searchsorted(np.arange(n), "right") - 1, _at_zero
    # Among many columns, some show an autocorrelation by chance.
    penalty, factors = PAST_PENALTY + 2 * np.log(len(levels)), [1.0]
    for series in (*levels, *np.abs(levels)):
        left = series - (np.bincount(classes, series) / np.bincount(classes))[classes]
        if left.var() > 1e-20:
            factors.append(spectrum(left, classes, penalty) / series.var())
    return max(factors)


def _at_harmonics(left: Array, classes: Array, penalty: float) -> float:
    """Return the largest of s^2 / |1 - sum_k a_k exp(-i omega k)|^2, for an
    autoregression, over the harmonics omega of the counter's period; or 0 for white
    noise.
    """
    period = classes.max() + 1
    most = min(MAX_ORDER, len(left) // ROWS_PER_TERM)
    slopes, noise = autoregression(left, left[:, None], None, most, penalty)
    angles = np.outer(np.arange(1, period // 2 + 1), np.arange(1, len(slopes) + 1))
    gains = np.abs(1 - np.exp(-2j * np.pi * angles / period) @ slopes[:, 0])
    return float(noise / max(gains.min(), 1 / len(left)) ** 2) * bool(len(slopes))


def _at_zero(left: Array, classes: Array, penalty: float) -> float:
    """Return s^2 / (1 - rho)^2 for a first-order autoregression, or 0 for white noise.

    The means of K classes take a part of any slow swing, so the estimate r of rho is
    too low: by K / n for white noise, and by several times that for a walk (Nickell,
    1981). 1 - rho is at least pi / n, which gives the lowest cosine of a walk.
    """
    n, is_within = len(left), np.diff(classes) == 0
    earlier, later = left[:-1][is_within], left[1:][is_within]
    r = earlier @ later / (earlier @ earlier + 1e-300)
    rho = r + (1 + _CLASS_BIAS * max(r, 0)) * (classes[-1] + 1) / n
    if rho <= 0 or n * rho**2 < penalty:
        return 0.0
    # A smooth curve has next to no second differences, and so no innovations.
    bends = np.diff(left, 2)[is_within[1:] & is_within[:-1]]
    of_bends = bends @ bends / max(2 * len(bends), 1)
    noise = min(np.square(later - r * earlier).mean(), of_bends)
    return float(noise / max(1 - rho, np.pi / n) ** 2)


# Labels with a pattern in time


class PatternedLabels:
    """Labels that many shifts leave partly in place, such as a run and an alternation.

    Those shifts keep a part of any real effect too, so they give weak p-values.
    Permutations do not, but for a column with the circular autocorrelations r_x they
    understate the null's mean by the fraction

        excess = sum_{h = 1}^{n - 1} r_x(h) r_y(h)

    For independent rows that has mean about 0 and variance 2 sum_h r_y(h)^2 / n.
    """

    def __init__(self, codes: Array) -> None:
        self._members = np.equal.outer(np.unique(codes), codes) * 1.0
        centred = self._members - self._members.mean(axis=1, keepdims=True)
        products = lagged_sums(centred, len(codes))
        self._correlations = products[1:] / products[0]
        self._squares = float(self._correlations @ self._correlations)

    @staticmethod
    def find(y: Variable) -> "PatternedLabels | None":
        if not y.is_label.all() or not y.varies.any() or y.arrangement is not None:
            return None
        codes = y.codes(y.varies)
        if codes.max() >= 2 * np.sqrt(len(y)):  # Too few rows for class means.
            return None
        labels = PatternedLabels(codes)
        return labels if labels._squares > _PATTERNED_LABELS else None

    def suit_permutations(self, table: Array) -> bool:
        """Tell whether the mean excess over the columns of an (n, d) table may be
        chance.
        """
        series = self._residuals(table).reshape(-1, len(table))
        n, count = len(table), np.count_nonzero(series.any(axis=1))
        if not count:
            return False
        # Columns that are correlated with each other give less than their number.
        norms = np.square(series).sum(axis=0)
        between_rows = np.square(series @ series.T).sum() - norms @ norms
        error = np.sqrt(2 * self._squares * max(between_rows, 0) / (n - 1)) / count
        excess = self._excess(series).sum() / count
        return bool(excess < _TABLE_Z * error and excess + error < _MOST_EXCESS)

    def are_exchangeable(self, table: Array) -> Array:
        """Tell whether each column's own excess may be chance; shape (d,)."""
        error = np.sqrt(2 * self._squares / len(table))
        excess = self._excess(self._residuals(table))
        return (excess < _COLUMN_Z * error).all(axis=0)

    def _residuals(self, table: Array) -> Array:
        """Return each column's centred ranks and their absolute values, less the class
        means and with norm 1; shape (2, d, n).
        """
        ranks = rankdata(table.T, axis=1) - (len(table) + 1) / 2
        series = np.array([ranks, np.abs(ranks)])
        means = series @ self._members.T / self._members.sum(axis=1)
        series -= means @ self._members
        norms = np.linalg.norm(series, axis=-1, keepdims=True)
        return series / np.where(norms > 1e-6, norms, np.inf)

    def _excess(self, series: Array) -> Array:
        """Return the excess of each of the series, of shape (..., n) and norm 1."""
        products = fft.irfft(np.abs(fft.rfft(series)) ** 2, series.shape[-1])
        return products[..., 1:] @ self._correlations
