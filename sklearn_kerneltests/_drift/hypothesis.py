"""One hypothesis: under one feature map, a batch is one more stretch of the reference.

For a reference of n rows and a batch of m, the statistic is that of MMD,

    T = |gap|^2 n m / (n + m),
    gap = mean features of the batch - those of the reference.

Its null is the rotation null, with the scaled gap in the place of the reference's
cosine 0. Only the reference's autocorrelation is used, so a step or a ramp within the
batch counts as drift, where a two-sample test would take it for autocorrelation.

``Baseline`` holds what that needs of the reference, and has the formulas.
``Hypothesis`` says which rows and which features they are applied to.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.sparse import csc_array

from .._nulls.distributions import PValue, poisson_deviance
from .._nulls.rotation import rotation_pvalue
from .._statistics.effects import Interval, MeanError, norm_interval
from .._statistics.mmd import PooledShiftScale, ShiftScale
from .._statistics.products import is_sparse
from .._time.persistence import AUTOCORRELATION_ROWS
from .._time.seasons import harmonics_of
from .._time.spectrum import (
    MAX_COSINES,
    CosineProducts,
    SpectrumFit,
    SpectrumOptions,
    fit_spectrum,
    n_flat_cosines,
)
from .._utils.arrays import Array, Index, chunks, renumbered
from .._utils.fourier import lagged_sums
from .features import FLAGS, ColumnMap, NumberShiftScale, TableMap, shift_scale_of
from .rows import ROWS_AT_ONCE, FeatureSeason, Read, ReferenceSeason, Rows

# The cosines that are kept; a test's time is cubic in them. Under autocorrelation
# fewer are used, since an error of the fit costs much at a scan's small p-values.
_COSINES, _AUTOCORRELATED_COSINES = 63, 12
# A series is so many times as long as the lags whose autocorrelation it shows.
_ROWS_PER_LAG = 8
# Autocorrelation is also looked for along so many principal axes. More find more of it,
# and cost power on independent rows.
_AXES = 3
# The null is widened for a batch's own variance up to this factor. Higher would begin
# to hide a step within the batch.
_LARGEST_BURST = 1.5
_FLAGGED = "missing", "outside"


class Batch(NamedTuple):
    """All that the null needs of one map's features on a batch."""

    n: int
    #: For d = features - the reference's mean: the means of d, of |d|^2 and of |d|^4.
    gap: Array
    second: float
    fourth: float
    #: With ``groups``, the rows of each unit.
    unit_sizes: Array | None = None
    #: The share of the rows that directly follow another, with no gap between them.
    adjacency: float = 1.0
    #: With a season, its ``FeatureSeason.timing``.
    leverage: float = 0.0
    spread: float = 1.0

    @property
    def squared_gap(self) -> float:
        return float(self.gap @ self.gap)


@dataclass(frozen=True, eq=False)
class Baseline:
    """All that the null needs of one map's features on the reference. Its size does not
    grow with the rows, and detectors store the fields.
    """

    n: int
    mean: Array
    #: The means of the rows' squared distances from ``mean``, and of their squares.
    second: float
    fourth: float
    #: The orthonormal cosine coefficients from 1 on, in time or across the units, of
    #: shape (n_cosines, n_features). For as many as stand for frequency 0, their fitted
    #: power relative to it.
    cosines: Array
    relative_power: Array
    #: The features' autocorrelations, from lag 0 on.
    autocorrelations: Array
    #: With ``groups``, the size of the typical row's unit.
    unit_size: float | None = None
    #: How many rows of rare events count as one, since they come in runs.
    clustering: float = 1.0
    adjacency: float = 1.0

    @staticmethod
    def of_unraised_flag(n: int, clustering: float = 1.0) -> "Baseline":
        """Return the baseline of n flags that are all down, with no pass over them."""
        mean, ones = FLAGS.transform(np.zeros(1))[0], np.ones(_COSINES)
        series = np.outer(ones, 0 * mean), ones, np.ones(1)
        return Baseline(n, mean, 0.0, 0.0, *series, clustering=clustering)

    @staticmethod
    def fit(
        read: Read, rows: Rows, season: FeatureSeason | None, options: SpectrumOptions
    ) -> "Baseline":
        """Compute the baseline in one pass over the features of these rows. ``read``
        gives those features, with the ``season`` taken out.

        The autocorrelations come from the last rows, and the fourth moment is about
        their mean. They are all the rows, unless there are many.
        """
        n = len(rows)
        recent = read(slice(max(n - AUTOCORRELATION_ROWS, 0), n))
        centre = recent.mean(axis=0)
        bins = _bins(n) if rows.units is None else renumbered(rows.units)
        sums = bin_sums(lambda at: _with_powers(read(at) - centre), bins)
        means, sizes = sums.sum(axis=0) / n, np.bincount(bins)
        shift, (second, fourth) = means[:-2], means[-2:].tolist()
        mean, second = centre + shift, second - float(shift @ shift)
        sums = sums[:, :-2] - np.outer(sizes, shift)
        if second <= 1e-20 * (mean @ mean):  # That is the rounding of a constant.
            sums, second, fourth = 0 * sums, 0.0, 0.0
        if rows.units is not None:
            cosines, size = _across_units(sums, sizes)
            series = cosines, np.ones(len(cosines)), np.ones(1)
            return Baseline(n, mean, second, fourth, *series, unit_size=size)
        cosines = _in_time(sums, n)
        if season and (terms := rows.terms):
            # The regression took the share |A_k|^2 of the power in cosine k, where A
            # has the cosines of its orthonormal waves. A cosine that lost half is
            # dropped. That matters with few cycles, such as two years of a yearly one.
            waves = bin_sums(lambda at: season.waves.at(terms.take(at)), bins)
            left = 1 - np.square(_in_time(waves, n)).sum(axis=1)
            is_kept = left >= min(0.5, np.median(left))
            cosines = cosines[is_kept] / np.sqrt(left[is_kept, None])
        power = _relative_power(cosines, n, second, options)
        correlations, clustering = _autocorrelations((recent - centre) * bool(second))
        series = cosines[:_COSINES].copy(), power, correlations
        return Baseline(n, mean, second, fourth, *series, clustering=clustering)

    @property
    def flat_cosines(self) -> Array:
        """The cosine coefficients that stand for frequency 0, each scaled to have the
        power at that frequency.
        """
        power = self.relative_power
        return np.asarray(self.cosines[: len(power)] / np.sqrt(power)[:, None])

    @property
    def inflation(self) -> float:
        """The rows that are worth one independent row, in a long mean."""
        long_run = _mean_square(self.flat_cosines)
        return long_run / self.second if long_run > self.second > 0 else 1.0

    def null(self, batch: Batch) -> tuple[Array, float]:
        """Return vectors that vary as this batch's scaled gap would, and the mean of T.

        That mean is (n v_m + m v) / (n + m). Here v is the long-run variance, which the
        flat cosines show, and v_m is m times the variance of a mean of m rows.
        """
        n, m, cosines = self.n, batch.n, self.flat_cosines
        of_batch = long_run = _mean_square(cosines)
        if self.unit_size and (sizes := batch.unit_sizes) is not None:
            # A unit's rows may depend in any way. So a larger unit than the reference's
            # may be worth no more than those are, and a smaller one no more than a row.
            larger = long_run * np.maximum(sizes / self.unit_size, 1)
            of_batch = float(sizes @ np.minimum(larger, sizes * self.second)) / m
        elif m <= len(self.autocorrelations):
            # A short mean does not reach the lowest frequencies, and feels fast cycles:
            # v_m = variance (1 + 2 sum_{h < m} (1 - h / m) rho(h)). The fitted mean and
            # season took a share of that from the reference's own rows.
            factor = 2 * float((1 - np.arange(m) / m) @ self.autocorrelations[:m]) - 1
            fitted = m / n + min(m * batch.leverage, 0.5)
            of_batch = self.second * max(factor, 0) / (1 - fitted)
            if self.relative_power[-1] < 1:
                cosines = self.cosines[: n // m]
        expected = (n * of_batch + m * long_run) / (n + m)
        if batch.adjacency > self.adjacency and batch.unit_sizes is None:
            # Gaps that thin a series at random hide its autocorrelation in proportion,
            # which matters if the reference has many and the batch has few.
            excess = max(expected - self.second, 0)
            expected += excess * (batch.adjacency / max(self.adjacency, 1 / m) - 1)
        expected *= batch.spread * self._by_season(batch)
        return cosines * math.sqrt(expected / (_mean_square(cosines) or 1)), expected

    def _by_season(self, batch: Batch) -> float:
        """Return the factor by which the error of the fitted season widens the null.
        That error adds the batch's leverage to 1 / n + 1 / m.
        """
        return 1 + batch.leverage / (1 / self.n + 1 / batch.n)

    def test(self, batch: Batch, allowed: float = 0.0) -> tuple[float, PValue]:
        """Return T and its p-value, once the gap is shortened by what a tolerance has
        ``allowed``. By the triangle inequality, no more than its error is then left.
        """
        total, length = self.n + batch.n, math.sqrt(batch.squared_gap)
        share = batch.n / total
        statistic = max(length - allowed, 0) ** 2 * self.n * share
        if statistic <= 1e-12 * (1 + self.mean @ self.mean):  # Errors of arithmetic.
            return 0.0, PValue(1.0)
        cosines, expected = self.null(batch)
        # The floor. The reference may have missed the rare events that the batch has.
        # So the null is at least as wide as that of permuting the rows of both, in runs
        # as long as the reference's.
        second = (1 - share) * self.second + share * batch.second
        permuted = (second - (share * length) ** 2) * min(self.clustering, batch.n)
        expected = max(expected, permuted * self._by_season(batch))
        # A batch whose rows vary more has a mean that does too, as in Welch's test.
        # Without this, 9% of the scans of a GARCH series raise a false alarm.
        if self.second:
            ratio = (batch.second - length**2) / (self.second * batch.spread)
            expected *= min(max(share + (1 - share) * ratio, 1), _LARGEST_BURST)
        # The skewness. A mean of few rows, or of rare events, has a long tail, so the
        # gap is shrunk to the one that would be as unlikely if it were Gaussian. For
        # the share f of N rows that are drawn without replacement,
        #     skewness^2 = (fourth / second^2 - 1) (1 - 2 f)^2 / (f (1 - f) N),
        # where N counts the independent rows that these are worth.
        fourth = (1 - share) * self.fourth + share * batch.fourth
        imbalance = (1 - 2 * share) ** 2 / (share * (1 - share))
        worth = total / max(expected / second, 1)
        skewness = math.sqrt(max(fourth / second**2 - 1, 0) * imbalance / worth)
        deviance = poisson_deviance(np.array(statistic / expected), skewness)
        gap = batch.gap * (np.sqrt(deviance * expected) / length)
        return statistic, rotation_pvalue(np.vstack([gap, cosines]), expected)

    def bias(self, batch: Batch) -> float:
        """Return the mean of the squared gap if the rows were independent."""
        within = max(batch.second - batch.squared_gap, 0)
        # One row shows no variance of its own.
        of_batch = within / (batch.n - 1) if batch.n > 1 else self.second
        return self.second * (1 / (self.n - 1) + batch.leverage) + of_batch

    def interval(self, batch: Batch, alpha: float) -> Interval:
        """Return the 1 - alpha confidence interval for the squared gap, if the batch is
        as autocorrelated as the reference.

        The error is that of the null. If the batch's rows vary more than the
        reference's, the excess may lie in any one direction.
        """
        scale, (cosines, expected) = 1 / self.n + 1 / batch.n, self.null(batch)
        series = np.vstack([batch.gap, cosines * math.sqrt(scale)])
        inflation = max(expected / self.second, 1) if self.second else 1.0
        own = max(batch.second - batch.squared_gap, 0) / batch.n + self.second / self.n
        error = MeanError.of(series @ series.T).at_least(inflation * own)
        return norm_interval(batch.squared_gap - error.trace, error, alpha)


def bin_sums(read: Read, bins: Array, n_bins: int = 0) -> Array:
    """Return the sum of the features in each bin of rows; shape (n_bins,
    n_features).
    """
    n, n_bins = len(bins), n_bins or bins.max() + 1
    members = csc_array((np.ones(n), (bins, np.arange(n))), shape=(n_bins, n))
    return np.asarray(sum(members[:, at] @ read(at) for at in chunks(n, ROWS_AT_ONCE)))


def _with_powers(offsets: Array) -> Array:
    """Return each row d, followed by |d|^2 and |d|^4, so that one sum gives each
    moment.
    """
    squares = np.einsum("ij,ij->i", offsets, offsets)
    return np.vstack([offsets.T, squares, squares * squares]).T


def _bins(n: int) -> Array:
    """Return each row's bin. The bins are consecutive, and so short that over each the
    first cosines hardly change.
    """
    return np.arange(n) * min(n, ROWS_AT_ONCE) // n


def _in_time(sums: Array, n: int) -> Array:
    """Return the orthonormal cosine coefficients of n rows of features, from cosine 1
    on, given their centred sums in consecutive bins; shape (n_cosines, n_features).
    """
    cosines = fft.dct(sums, axis=0, norm="ortho")[1:MAX_COSINES]
    return np.asarray(cosines * math.sqrt(len(sums) / n))


def _across_units(sums: Array, sizes: Array) -> tuple[Array, float]:
    """Return cosine coefficients across the units, from the units' centred sums and
    their sizes; and the size of a typical row's unit.
    """
    n = int(sizes.sum())
    size = float(sizes @ sizes / n)
    # A unit pulls the mean towards itself, and so looks nearer to it than it is.
    sums = sums * np.sqrt((1 - 1 / len(sizes)) / (1 - sizes / n))[:, None]
    # In a fixed random order, no sorting of the units can pass for a trend. A few
    # large units hold less information than their number.
    cosines = _in_time(np.random.default_rng(0).permutation(sums), n)
    return cosines[: min(max(round(n / size) - 1, 1), _COSINES)], size


def _relative_power(
    cosines: Array, n: int, variance: float, options: SpectrumOptions
) -> Array:
    """Return the fitted spectrum of n rows, over the cosines at which it is nearly
    flat.

    The autocorrelation of one feature, such as one column's level, is diluted by all
    the others. So the spectrum is not white if it is not so along a principal axis.
    Without that, 14% of the scans of five columns, one with a faint slow part, raise an
    alarm.
    """

    def fitted(series: Array, options: SpectrumOptions) -> SpectrumFit:
        series = np.vstack([0 * series[:1], series])  # The fit ignores cosine 0.
        products = series @ series.T
        return fit_spectrum(n, CosineProducts(products, products, variance), options)

    axes, sizes, _ = np.linalg.svd(cosines, full_matrices=False)
    axes = (axes * sizes).T[sizes > 1e-6 * sizes[0], :, None][:_AXES]
    fit = fitted(cosines, options)
    if not fit.mean_lag and any(fitted(axis, options).mean_lag for axis in axes):
        fit = fitted(cosines, replace(options, may_be_white=False))
    most = _AUTOCORRELATED_COSINES if fit.mean_lag else _COSINES
    return fit.power[1 : n_flat_cosines(fit, n)][: min(most, len(cosines))].copy()


def _autocorrelations(series: Array) -> tuple[Array, float]:
    """Return the autocorrelations rho(h) from lag 0 on, for centred features of shape
    (n, n_features); and their clustering. For rare events that is 1 + 2 sum(rho), up to
    the first rho that may be chance, and otherwise it is 1.
    """
    n = len(series)
    lags = np.arange(max(n // _ROWS_PER_LAG, 1))
    products = lagged_sums(series.T, fft.next_fast_len(n + len(lags), real=True))
    rho = products[lags] / (products[0] or 1) * n / (n - lags)
    is_clear = np.logical_and.accumulate(rho > 2 / math.sqrt(n))
    is_rare = is_sparse(np.einsum("ij,ij->i", series, series))
    return rho, max(2 * float(rho[is_clear].sum()) - 1, 1.0) if is_rare else 1.0


def _mean_square(rows: Array) -> float:
    """Return the mean of the rows' squared norms."""
    return float(np.vdot(rows, rows) / len(rows))


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A feature map, its rows, its baseline and its weight of alpha. Detectors store
    the fields.
    """

    features: ColumnMap | TableMap
    #: The column that it is about, or None for all of them together.
    column: int | None
    weight: float
    baseline: Baseline
    #: What it sees of the column: its "values" or its "innovations"; or, as flags,
    #: whether each value is "missing", or "outside" all that the reference had.
    sees: str = "values"
    #: Whether it asks if the season has moved. See ``FeatureSeason.adjust``.
    is_modulated: bool = False
    #: Whether its gap has a size, and so can be held to a tolerance. The others are
    #: there to magnify small differences.
    has_size: bool = True
    #: Whether it decides if a batch has drifted, or only helps to name the column.
    decides: bool = True
    #: What is expected of a row's features: by its date; and, if units are compared
    #: with themselves, how far each unit's mean features lie from those of all.
    season: FeatureSeason | None = None
    offsets: Array | None = None

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Hypothesis":
        """Rebuild a hypothesis from the plain values that ``asdict`` gave."""
        fields, season = state["features"], state["season"]
        parts: dict[str, Any] = {"baseline": Baseline(**state["baseline"])}
        parts["season"] = season and FeatureSeason(**season)
        if state["column"] is None:
            columns = [ColumnMap(**column) for column in fields["columns"]]
            parts["features"] = TableMap(**fields | {"columns": columns})
        else:
            parts["features"] = ColumnMap(**fields)
        return Hypothesis(**state | parts)

    def takes(self, rows: Rows) -> Array:
        """Return whether each row has the values that this hypothesis needs."""
        if self.column is None:
            return rows.is_complete
        if self.sees == "innovations" and rows.innovations is not None:
            return np.asarray(~np.isnan(rows.innovations[:, self.column]))
        return rows.is_eligible if self.sees == "missing" else rows.have(self.column)

    def select(self, rows: Rows, is_new: Array) -> tuple[Rows, float] | None:
        """Return the rows that this hypothesis tests, with the values or flags that it
        sees of them, and the share of them that directly follow another.

        A table's features suit the rows that gave its landmarks better than any others,
        so it takes only those that are ``is_new``. It returns None if there is nothing
        to compare: no row, or a flag that neither they nor the reference ever raise.
        """
        j = self.column
        views = {"missing": rows.is_missing, "innovations": rows.innovations}
        values: Any = views.get(self.sees, rows.values)
        values = values if j is None else values[:, j]
        if self.sees == "outside" and isinstance(self.features, ColumnMap):
            values = self.features.is_outside(values)
        if self.sees in _FLAGGED and not (self.baseline.mean[1] or values.any()):
            return None
        kept = self.takes(rows) & is_new if j is None else self.takes(rows)
        rows = Rows(values, values, rows.units, kept, rows.terms, rows.known)
        if (count := int(kept.sum())) == len(kept):
            return rows, 1.0
        n_adjacent = int((kept[1:] & kept[:-1]).sum())
        return (rows.take(kept), n_adjacent / max(count - 1, 1)) if count else None

    def read(self, rows: Rows, at: Index) -> Array:
        """Return the features of some selected rows, less what their date and unit
        predict.
        """
        features = FLAGS if self.sees in _FLAGGED else self.features
        found = features.transform(rows.values[at])
        if self.season and rows.terms:
            terms = rows.terms.take(at)
            found = self.season.adjust(found, terms, is_modulated=self.is_modulated)
        if self.offsets is not None and rows.known is not None:
            found = found - self.offsets[rows.known[at]]
        return found

    def fit(
        self, table: Rows, is_new: Array, season: ReferenceSeason | None
    ) -> "Hypothesis":
        """Return the hypothesis fitted to the rows of the reference: the regressions of
        its features on the season and on known units, and then its baseline.
        """
        if not (selected := self.select(table, is_new)):
            return self
        (rows, adjacency), found = selected, self
        if season and rows.terms:
            seasons = season.gaps if self.sees == "missing" else season.columns
            own = seasons if self.column is None else [seasons[self.column]]
            if len(harmonics := harmonics_of(own)):
                fitted = FeatureSeason.fit(found._reader(rows), rows.terms, harmonics)
                found = replace(found, season=fitted)
        if rows.known is not None and table.known is not None:
            sizes = np.bincount(rows.known, minlength=table.known.max() + 1)[:, None]
            sums = bin_sums(found._reader(rows), rows.known, len(sizes))
            sums -= sizes * sums.sum(axis=0) / len(rows)
            found = replace(found, offsets=sums / sizes.clip(1))
        # Among many columns, some will show autocorrelation by chance.
        count = 1 if self.column is None else table.values.shape[1]
        options = SpectrumOptions.among(count)
        baseline = Baseline.fit(found._reader(rows), rows, found.season, options)
        clustering = max(baseline.clustering, self.baseline.clustering)
        baseline = replace(baseline, adjacency=adjacency, clustering=clustering)
        return replace(found, baseline=baseline)

    def _reader(self, rows: Rows) -> Read:
        """Return a function that gives the features of any of these rows, for several
        passes over them. If the rows are few, their features are computed once and
        kept.
        """
        if len(rows) > AUTOCORRELATION_ROWS:
            return partial(self.read, rows)
        return self.read(rows, slice(None)).__getitem__

    def measure(self, table: Rows, is_new: Array) -> Batch | None:
        """Return the summary of later rows, or None if there is nothing to compare."""
        if not (selected := self.select(table, is_new)):
            return None
        (rows, adjacency), mean = selected, self.baseline.mean
        parts = (self.read(rows, at) - mean for at in chunks(len(rows), ROWS_AT_ONCE))
        means = np.asarray(sum(_with_powers(x).sum(axis=0) for x in parts)) / len(rows)
        sizes = None if rows.units is None else np.bincount(renumbered(rows.units))
        timing = 0.0, 1.0
        if self.season and rows.terms:
            timing = self.season.timing(rows.terms, is_modulated=self.is_modulated)
        moments = means[:-2], float(means[-2]), float(means[-1])
        return Batch(len(rows), *moments, sizes, adjacency, *timing)

    def witness(self, table: Rows, gap: Array) -> Array:
        """Return how far each row's features lie along the gap, or -inf for a row that
        is not tested.
        """
        found = np.full(len(table), -np.inf)
        if selected := self.select(table, table.is_eligible):
            parts = chunks(len(selected[0]), ROWS_AT_ONCE)
            each = [self.read(selected[0], at) @ gap for at in parts]
            found[self.takes(table)] = np.concatenate(each)
        return found

    @property
    def scale(self) -> ShiftScale | NumberShiftScale:
        """The conversion between a shift in standard deviations and its squared gap."""
        return shift_scale_of(self.features, (self.season or self.baseline).mean)

    def allowed_gap(self, tolerance: float) -> float:
        """Return the gap in mean features that a shift of ``tolerance`` standard
        deviations gives.
        """
        return math.sqrt(self.scale.mmd(tolerance)) if tolerance else 0.0

    def squared_mmd(self, squared_gap: float) -> float:
        """Convert a squared gap in mean features to squared MMD.

        The two differ only for a column of numbers, whose features also hold the value
        itself. Its gap becomes the Gaussian kernel's MMD for the shift that has that
        gap.
        """
        if not isinstance(scale := self.scale, NumberShiftScale):
            return squared_gap
        shift = scale.shift(abs(squared_gap))
        return math.copysign(PooledShiftScale().mmd(shift), squared_gap)
