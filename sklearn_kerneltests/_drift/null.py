"""The detector's null: could a batch be one more stretch of the reference's series?

It is the rotation null, with the gap between the two mean features in the place of the
reference's cosine 0. Only the reference's autocorrelation is used, so a step or a ramp
within the batch counts as drift, where a two-sample test would take it for
autocorrelation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._nulls.distributions import PValue, poisson_deviance
from .._nulls.rotation import rotation_pvalue
from .._time.spectrum import (
    CosineProducts,
    SpectrumOptions,
    fit_shape,
    fit_spectrum,
    n_flat_cosines,
    pool_spectra,
    shapes_for,
)
from .._utils.arrays import Array
from .feature_summary import DRIFT_SHORT_BATCH_RATIO, FeatureSummary, Moments

#: The cosines that are kept; a test's time is cubic in them. Under autocorrelation
#: fewer are used, since an error of the fit costs much at a scan's small p-values.
DRIFT_COSINES, DRIFT_AUTOCORRELATED_COSINES = 63, 12
#: Autocorrelation is also looked for along so many principal axes, where it must gain
#: this much deviance. Lower finds more of it, and costs power on independent rows.
DRIFT_AXES, DRIFT_AXIS_GAIN = 3, 5.0
#: The null is widened for a batch's own variance up to this factor. Higher would begin
#: to hide a step within the batch.
DRIFT_MAX_VARIANCE_RATIO = 1.5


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
    #: The share of the rows that directly follow another, with no gap between them.
    adjacency: float = 1.0


def fit_baselines(
    together: Sequence[FeatureSummary], columns: Sequence[FeatureSummary]
) -> list[Baseline]:
    """For features of all the columns, and then for those of each column alone."""
    if together[0].unit_size is not None:
        return [_baseline(summary, None) for summary in [*together, *columns]]
    count = sum(bool(summary.second) for summary in columns)  # Those that vary.
    pooled, alone = pool_spectra(list(map(_cosine_products, together)), count)
    # A column is not given the others' autocorrelation. Its own is looked for more
    # closely here, and among many columns some will show one by chance.
    among = SpectrumOptions.among(count)
    alone = replace(among, penalty=max(alone.penalty, among.penalty))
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
    if options is not None and summary.second:
        fit = fit_spectrum(*_cosine_products(summary), options)
        if not fit.mean_lag and _is_autocorrelated_along_an_axis(summary, options):
            fit = fit_spectrum(
                *_cosine_products(summary), replace(options, may_be_white=False)
            )
        power = fit.power[1 : n_flat_cosines(fit, summary.n)][: len(power)]
        is_autocorrelated = bool(fit.mean_lag)
        if is_autocorrelated:
            power = power[:DRIFT_AUTOCORRELATED_COSINES]
    fields = dict(vars(summary))
    return Baseline(
        oscillations=fields.pop("coefficients")[:DRIFT_COSINES].copy(),
        **fields,
        relative_power=power[:DRIFT_COSINES].copy(),
        has_memory=is_autocorrelated,
    )


def _is_autocorrelated_along_an_axis(
    summary: FeatureSummary, options: SpectrumOptions
) -> bool:
    """That of one feature alone, such as the spread, is diluted by all the others."""
    axes, sizes, _ = np.linalg.svd(summary.coefficients, full_matrices=False)
    shapes = shapes_for(summary.n, long_memory=True)
    for axis in axes.T[:DRIFT_AXES][sizes[:DRIFT_AXES] > 1e-6 * sizes[0]]:
        series = np.append(0, axis)
        gain = fit_shape(np.outer(series, series), shapes).gain
        if gain > DRIFT_AXIS_GAIN + options.penalty:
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
    coefficients, expected = null_of_gap(baseline, batch, unit_sizes)
    # The reference may have missed the rare events that the batch has. So, as for MMD,
    # the null is at least as wide as that of permuting all the rows of both, and
    # wider if the reference shows that its events come in runs.
    second = (1 - fraction) * baseline.second + fraction * batch.second
    shift = float(batch.first @ batch.first)
    permuted = (second - fraction**2 * shift) * min(baseline.clustering, m)
    expected = max(expected, permuted * _by_season(baseline, batch))
    # A batch whose rows vary more, as in a burst, has a mean that does too.
    if baseline.second:
        _, usual, spent, _ = batch.timing
        usual *= baseline.second * (1 + spent) / (1 - spent)
        spread = fraction + (1 - fraction) * (batch.second - shift) / usual
        expected *= min(max(spread, 1), DRIFT_MAX_VARIANCE_RATIO)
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
    return statistic, rotation_pvalue(series, expected)


def null_of_gap(
    baseline: Baseline, batch: Moments, unit_sizes: Array | None
) -> tuple[Array, float]:
    """Coefficients that vary as the batch's scaled gap would, and its mean square.

    Gaps hide a part of the reference's autocorrelation. If they thin it at random, the
    excess of its long-run variance over its variance falls with its density.
    """
    coefficients, expected = _null_of_rows(baseline, batch, unit_sizes)
    if unit_sizes is None and expected > baseline.second:
        excess = (expected - baseline.second) * batch.timing.density
        expected = max(
            expected, min(baseline.second + excess, baseline.second * batch.count)
        )
    return coefficients, expected * batch.timing.spread * _by_season(baseline, batch)


def _by_season(baseline: Baseline, batch: Moments) -> float:
    """The error of the fitted season adds its leverage to 1 / n + 1 / m."""
    return 1 + batch.timing.leverage / (1 / baseline.n + 1 / batch.count)


def _null_of_rows(
    baseline: Baseline, batch: Moments, unit_sizes: Array | None
) -> tuple[Array, float]:
    """The same for m rows that are like the reference's in their timing.

    That is (n v_m + m v) / (n + m), where v is the long-run variance, and v_m is m
    times the variance of a mean of m rows: var (1 + 2 sum_{h < m} (1 - h / m) rho(h)).
    """
    n, m, slow = baseline.n, batch.count, _low_frequency_coefficients(baseline)
    long_run = _mean_square(slow)
    if unit_sizes is not None:
        of_batch = _in_units(baseline, long_run, unit_sizes)
    elif m <= min(n / DRIFT_SHORT_BATCH_RATIO, len(baseline.autocorrelations)):
        # A short mean does not reach the lowest frequencies, and does feel fast cycles.
        weights = 1 - np.arange(m) / m
        factor = 2 * float(weights @ baseline.autocorrelations[:m]) - 1
        fitted = m / n + min(m * batch.timing.leverage, 0.5)  # What the fit took of it.
        of_batch = baseline.second * factor / (1 - fitted)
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
