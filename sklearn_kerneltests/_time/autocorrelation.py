"""How much autocorrelation there is, and what permutations would miss by it.

Permutations take the rows as exchangeable. They understate the mean of a null by the
factor 1 + 2 sum_h rho_x(h) rho_y(h), and each part of this module measures that.

- For any variable, on the centred features phi of its kernel, which see dependence in
  the spread as well as in the level: rho(h) = E <phi_t, phi_{t + h}> / E |phi_t|^2.
- Beside a sorted variable or a counter, which cannot be shifted: ``widening``.
- Beside labels that shifts leave partly in place: ``PatternedLabels``.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.stats import rankdata

from .._data.layout import complete_rows
from .._data.past import PAST_PENALTY, autoregression
from .._data.variable import ORDER_COLUMNS, Variable, run_starts
from .._features.kernels import Kernel
from .._utils.arrays import Array, inverse_root, random_rows
from .._utils.fourier import lagged_sums
from .persistence import MAX_ORDER, ROWS_PER_TERM, clipped_levels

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
    noise = min(
        np.square(later - r * earlier).mean(), bends @ bends / max(2 * len(bends), 1)
    )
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
