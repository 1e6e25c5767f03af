"""The scan over lags for a batch of columns, of which only each best lag counts."""

from dataclasses import replace

from .._nulls.distributions import EmpiricalDistribution
from .._nulls.sampler import (
    BestOfScan,
    NullSampler,
    Resampling,
    Result,
    compute_column_pvalues,
)
from .._nulls.shift import Shift
from .._statistics.hsic import ColumnsHSIC
from .._utils.arrays import Array
from .lags import null_shifts, top_places, window_maxima


def scan_columns(
    statistic: ColumnsHSIC, lags: Array, sampler: NullSampler, resampling: Resampling
) -> list[BestOfScan]:
    """What ``LagScan`` decides for each column, under shifts or permutations."""
    if isinstance(sampler, Shift) and resampling.tail_of(sampler) != "pareto":
        return _by_shifts(statistic, lags, sampler, resampling)
    at_lag_zero = compute_column_pvalues(statistic, sampler, resampling)
    return list(map(_bonferroni, statistic.at_lags(lags).T, at_lag_zero))


def _bonferroni(values: Array, at_lag_zero: Result) -> BestOfScan:
    best, count = int(values.argmax()), len(values)
    pvalue = at_lag_zero.distribution.pvalue(values[best]).times(count)
    result = replace(
        at_lag_zero, statistic=float(values[best]), pvalue=pvalue, multiplicity=count
    )
    return BestOfScan(**vars(result), best=best, statistics=values)


def _by_shifts(
    statistic: ColumnsHSIC, lags: Array, sampler: Shift, resampling: Resampling
) -> list[BestOfScan]:
    is_window, is_outside = null_shifts(sampler, statistic.n_samples, lags)
    shifts = statistic.single_precision_shifts(lags).T  # Shape (count, n).
    windows = window_maxima(shifts, lags).compress(is_window, axis=1)
    outside = shifts.compress(is_outside, axis=1)
    means, noises = outside.mean(axis=1), statistic.precision * outside.max(axis=1)
    rows, tail = statistic.effective_rows(means), resampling.tail_of(sampler)
    results = []
    for j, values in enumerate(shifts[:, lags]):
        best = int(values.argmax())
        n_top, skewness = top_places(values, windows[j]), statistic.skewness[j]
        joint = EmpiricalDistribution(
            windows[j], tail, skewness, noise=noises[j], outside=outside[j], n_top=n_top
        )
        result = BestOfScan(
            float(values[best]),
            joint.pvalue(values[best]),
            joint,
            sampler,
            n_effective=float(rows[j]),
            null_mean=float(means[j]),
            best=best,
            statistics=values,
        )
        results.append(result)
    return results
