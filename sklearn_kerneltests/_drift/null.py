"""The detector's null: could a batch be one more stretch of the reference's series?

It is the rotation null, with the gap between the two mean features in the place of the
reference's cosine 0. Only the reference's autocorrelation is used, so a step or a ramp
within the batch counts as drift, where a two-sample test would take it for
autocorrelation.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._constants import tuning
from .._nulls.distributions import PValue, poisson_deviance
from .._nulls.rotation import rotation_pvalue, with_min_mean
from .._statistics.rare_events import is_sparse
from .._time_series.correlation import lagged_sums
from .._time_series.cosines import cosine_transform_by
from .._time_series.spectrum import (
    CosineProducts,
    SpectrumOptions,
    fit_shape,
    fit_spectrum,
    n_flat_cosines,
    pool_spectra,
    shapes_for,
)
from .._utils.arrays import Array, chunks

#: Gives the features of some rows, a row for each.
Read = Callable[[slice], Array]

# The rows that are read at once: overhead against memory.
BLOCK = 4096


class Moments(NamedTuple):
    """For d = phi - centre over ``count`` rows: the means of d, |d|^2 and |d|^4."""

    count: int  # type: ignore[assignment]
    first: Array
    second: float
    fourth: float


@dataclass(frozen=True, eq=False)
class FeatureSummary:
    """A few numbers that stand for a long series of features, which are never all held.
    Its fields are explained in ``Baseline``, which keeps them.
    """

    n: int
    mean: Array
    second: float
    fourth: float
    #: The coefficients of the cosines in time, or across the units, from cosine 1 on.
    coefficients: Array
    autocorrelations: Array
    unit_size: float | None
    #: If the features mark rare events: the factor by which their coming in runs raises
    #: the variance of a mean. Otherwise 1.
    clustering: float


def moments(read: Read, n: int, centre: Array) -> Moments:
    first, second, fourth = 0 * centre, 0.0, 0.0
    for rows in chunks(n, BLOCK):
        offsets = read(rows) - centre
        squares = np.einsum("ij,ij->i", offsets, offsets)
        first += offsets.sum(axis=0)
        second, fourth = second + squares.sum(), fourth + squares @ squares
    return Moments(n, first / n, float(second / n), float(fourth / n))


def summarise_features(
    read: Read, n: int, n_cosines: int, units: Array | None
) -> FeatureSummary:
    if n <= tuning.AUTOCORRELATION_ROWS:  # Then they are made only once.
        read = read(slice(0, n)).__getitem__
    if units is None:
        mean, coefficients = _in_time(read, n, min(n_cosines, n))
        recent = read(slice(max(n - tuning.AUTOCORRELATION_ROWS, 0), n))
        correlations, unit_size = _autocorrelations(recent), None
        clustering = _clustering(recent, correlations)
    else:
        mean, coefficients, unit_size = _across_units(read, units, n_cosines)
        correlations, clustering = np.ones(1), 1.0
    _, _, second, fourth = moments(read, n, mean)
    if second <= 1e-20 * (mean @ mean):  # Rounding errors of a constant are no signal.
        coefficients, second, fourth = 0 * coefficients, 0.0, 0.0
    return FeatureSummary(
        n, mean, second, fourth, coefficients, correlations, unit_size, clustering
    )


def _in_time(read: Read, n: int, m: int) -> tuple[Array, Array]:
    """The mean feature, and the next m - 1 cosine coefficients, a row each."""

    def times(rows: slice, vectors: Array) -> Array:
        parts = chunks(len(vectors), BLOCK)
        moved = (
            slice(rows.start + part.start, rows.start + part.stop) for part in parts
        )
        return np.sum(
            [read(at).T @ vectors[part] for at, part in zip(moved, parts)], axis=0
        )

    sums = cosine_transform_by(times, slice(0, n), m).T
    return sums[0] / n, sums[1:] / np.sqrt(n)


def _across_units(read: Read, units: Array, m: int) -> tuple[Array, Array, float]:
    """The same for the units' sums in the place of rows; and the size of a typical
    row's unit.
    """
    n, sizes = len(units), np.bincount(units)
    sums = np.zeros((len(sizes), read(slice(0, 1)).shape[1]))
    for rows in chunks(n, BLOCK):
        np.add.at(sums, units[rows], read(rows))
    mean, unit_size = sums.sum(axis=0) / n, float(sizes @ sizes / n)
    # A unit pulls the mean towards itself, and so looks nearer to it than it is.
    offsets = (sums - np.outer(sizes, mean)) / np.sqrt(1 - sizes / n)[:, None]
    # In a fixed random order, no sorting of the units can pass for a trend. A few
    # large units hold less information than their number.
    order = np.random.default_rng(0).permutation(len(sizes))
    count = min(max(round(n / unit_size), 2), m)
    coefficients = fft.dct(offsets[order], axis=0, norm="ortho")[1:count]
    return mean, coefficients * np.sqrt((len(sizes) - 1) / n), unit_size


def _clustering(series: Array, correlations: Array) -> float:
    """1 + 2 sum(rho), up to the first autocorrelation that may be chance."""
    if not is_sparse(np.square(series - series.mean(axis=0)).sum(axis=1)):
        return 1.0
    is_clear = np.logical_and.accumulate(correlations > 2 / np.sqrt(len(series)))
    return max(2 * float(correlations[is_clear].sum()) - 1, 1.0)


def _autocorrelations(series: Array) -> Array:
    """rho(h) from lag 0 on, for features of shape (n, n_features)."""
    count = len(series)
    length = fft.next_fast_len(len(series) + tuning.DRIFT_MAX_LAG, real=True)
    products = lagged_sums((series - series.mean(axis=0)).T, length)
    lags = np.arange(max(min(tuning.DRIFT_MAX_LAG, count // 8), 1))
    if products[0] <= 1e-20 * np.vdot(series, series):
        return 1.0 * (lags == 0)
    return np.asarray(products[lags] / products[0] * count / (count - lags))


@dataclass(frozen=True, eq=False)
class Baseline:
    """All that the null needs of one set of features on the reference. A fitted
    estimator stores the fields, so they are plain values, and keep their names.
    """

    n: int
    mean: Array
    #: The means of the rows' squared distances from ``mean``, and of their squares.
    second: float
    fourth: float
    #: The cosine coefficients from 1 on; shape (n_cosines, n_features).
    oscillations: Array
    #: For as many of those as stand for frequency 0, their power relative to it.
    relative_power: Array
    #: Whether the fitted spectrum is not white.
    has_memory: bool
    autocorrelations: Array
    #: With ``groups``, the size of the typical row's unit.
    unit_size: float | None
    #: How many rows of rare events count as one, since they come in runs.
    clustering: float = 1.0


def fit_baselines(
    together: Sequence[FeatureSummary], columns: Sequence[FeatureSummary]
) -> list[Baseline]:
    """For features of all the columns, and then for those of each column alone."""
    if together[0].unit_size is not None:
        return [_baseline(summary, None) for summary in [*together, *columns]]
    pooled, alone = pool_spectra(
        [_cosine_products(summary) for summary in together], len(columns)
    )
    # A column is not given the others' autocorrelation. Its own is looked for more
    # closely here, and among many columns some will show one by chance.
    alone = SpectrumOptions(max(alone.penalty, math.log(max(len(columns), 1))))
    return [_baseline(summary, pooled) for summary in together] + [
        _baseline(summary, alone) for summary in columns
    ]


def _cosine_products(summary: FeatureSummary) -> tuple[int, CosineProducts]:
    series = np.vstack([0 * summary.coefficients[:1], summary.coefficients])
    products = series @ series.T
    return summary.n, CosineProducts(products, products, summary.second)


def _baseline(summary: FeatureSummary, options: SpectrumOptions | None) -> Baseline:
    """With no options the rows are in units, which are independent of each other."""
    power, is_autocorrelated = np.ones(len(summary.coefficients)), False
    if options is not None:
        fit = fit_spectrum(*_cosine_products(summary), options)
        if not fit.mean_lag and _is_autocorrelated_along_an_axis(summary, options):
            fit = fit_spectrum(
                *_cosine_products(summary), replace(options, may_be_white=False)
            )
        power = fit.power[1 : n_flat_cosines(fit, summary.n)]
        is_autocorrelated = bool(fit.mean_lag)
        if is_autocorrelated:
            power = power[: tuning.DRIFT_AUTOCORRELATED_COSINES]
    fields = dict(vars(summary))
    return Baseline(
        oscillations=fields.pop("coefficients")[: tuning.DRIFT_COSINES].copy(),
        **fields,
        relative_power=power[: tuning.DRIFT_COSINES].copy(),
        has_memory=is_autocorrelated,
    )


def _is_autocorrelated_along_an_axis(
    summary: FeatureSummary, options: SpectrumOptions
) -> bool:
    """That of one feature alone, such as the spread, is diluted by all the others."""
    axes, sizes, _ = np.linalg.svd(summary.coefficients, full_matrices=False)
    shapes = shapes_for(summary.n, long_memory=True)
    for axis in axes.T[: tuning.DRIFT_AXES][
        sizes[: tuning.DRIFT_AXES] > 1e-6 * sizes[0]
    ]:
        series = np.append(0, axis)
        gain = fit_shape(np.outer(series, series), shapes).gain
        if gain > tuning.DRIFT_AXIS_GAIN + options.penalty:
            return True
    return False


def independent_share(baseline: Baseline) -> float:
    """The variance of a long mean of independent rows, over that of these rows."""
    long_run = _mean_square(_low_frequency_coefficients(baseline))
    return baseline.second / long_run if long_run > baseline.second else 1.0


def _low_frequency_coefficients(baseline: Baseline) -> Array:
    """Those that stand for frequency 0, whitened."""
    power = baseline.relative_power
    return np.asarray(baseline.oscillations[: len(power)] / np.sqrt(power)[:, None])


def batch_pvalue(
    baseline: Baseline, batch: Moments, unit_sizes: Array | None, allowed: float = 0.0
) -> tuple[float, PValue]:
    """MMD's statistic n m / (n + m) |mean_batch - mean_reference|^2, and its p-value.

    The batch's moments are about the baseline's mean. ``expected`` below is the
    statistic's mean under the null. The gap between the means is first shortened by
    what a tolerance has ``allowed``.
    """
    n, m = baseline.n, batch.count
    total, fraction = n + m, m / (n + m)
    gap = batch.first * np.sqrt(n * fraction)
    if allowed:
        gap *= 1 - allowed / max(float(np.linalg.norm(batch.first)), allowed)
    statistic, noise = float(gap @ gap), 1e-12 * (1 + baseline.mean @ baseline.mean)
    if statistic <= noise:
        return 0.0, PValue(1.0)
    coefficients, expected = null_of_gap(baseline, m, unit_sizes)
    # The reference may have missed the rare events that the batch has. So, as for MMD,
    # the null is at least as wide as that of permuting all the rows of both, and
    # wider if the reference shows that its events come in runs.
    second = (1 - fraction) * baseline.second + fraction * batch.second
    shift = float(batch.first @ batch.first)
    expected = max(
        expected, (second - fraction**2 * shift) * min(baseline.clustering, m)
    )
    # A batch whose rows vary more, as in a burst, has a mean that does too.
    if baseline.second:
        spread = fraction + (1 - fraction) * (batch.second - shift) / baseline.second
        expected *= min(max(spread, 1), tuning.DRIFT_MAX_VARIANCE_RATIO)
    # A mean of few rows, or of rare events, is skewed. The gap is shrunk to the one
    # that would be as unlikely if it were Gaussian. The skewness is that of as many
    # independent rows as these are worth, for the batch's fraction f of the rows:
    #   skewness^2 = (fourth / second^2 - 1) (1 - 2 f)^2 / (f (1 - f) n_effective)
    fourth = (1 - fraction) * baseline.fourth + fraction * batch.fourth
    imbalance = (1 - 2 * fraction) ** 2 / (fraction * (1 - fraction))
    squared = (
        max(fourth / second**2 - 1, 0) * imbalance * max(expected / second, 1) / total
    )
    deviance = poisson_deviance(np.array(statistic / expected), np.sqrt(squared))
    series = np.vstack([gap * np.sqrt(deviance * expected / statistic), coefficients])
    G = with_min_mean(series @ series.T, expected, 0.0)
    return statistic, rotation_pvalue(G)


def null_of_gap(
    baseline: Baseline, m: int, unit_sizes: Array | None
) -> tuple[Array, float]:
    """Coefficients that vary as the scaled gap of m rows would, and its mean square.

    That is (n v_m + m v) / (n + m), where v is the long-run variance, and v_m is m
    times the variance of a mean of m rows: var (1 + 2 sum_{h < m} (1 - h / m) rho(h)).
    """
    n, slow = baseline.n, _low_frequency_coefficients(baseline)
    long_run = _mean_square(slow)
    if unit_sizes is not None:
        of_batch = _in_units(baseline, long_run, unit_sizes)
    elif m <= min(n / tuning.DRIFT_SHORT_BATCH_RATIO, len(baseline.autocorrelations)):
        # A short mean does not reach the lowest frequencies, and does feel fast cycles.
        weights = 1 - np.arange(m) / m
        factor = 2 * float(weights @ baseline.autocorrelations[:m]) - 1
        of_batch = baseline.second * factor / (1 - m / n)
        if baseline.has_memory:
            slow = baseline.oscillations[: n // m]
    else:
        return slow, long_run
    expected = (n * of_batch + m * long_run) / (n + m)
    if _mean_square(slow) > expected > 0:
        slow = slow * np.sqrt(expected / _mean_square(slow))
    return slow, expected


def _in_units(baseline: Baseline, long_run: float, sizes: Array) -> float:
    """A bound on m times the variance of the mean of units of these sizes s:

        sum_g s_g min(long_run max(s_g / unit_size, 1), s_g variance) / sum_g s_g

    A unit's rows may depend in any way. So a larger unit than the reference's may hold
    no more information than they do, and a smaller one no more than a single row.
    """
    assert baseline.unit_size is not None
    as_reference = long_run * np.maximum(sizes / baseline.unit_size, 1)
    return float(
        sizes @ np.minimum(as_reference, sizes * baseline.second) / sizes.sum()
    )


def _mean_square(rows: Array) -> float:
    return float(np.vdot(rows, rows) / len(rows))
