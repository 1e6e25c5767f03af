"""The scan over lags for a batch of columns, of which only each best lag counts."""

from dataclasses import replace

from .._nulls.distributions import EmpiricalDistribution
from .._nulls.sampler import BestOfScan, Resampling, Result
from .._nulls.shift import Shift
from .._statistics.adaptive import AdaptiveHSIC, skewness_of_joined
from .._utils.arrays import Array
from .lags import null_shifts, top_places, window_maxima


def scan_columns(
    statistic: AdaptiveHSIC, lags: Array, sampler: Shift, resampling: Resampling
) -> list[BestOfScan]:
    """What ``LagScan`` decides for each column, if all the lags weigh the same.

    The statistics by lag are those of the widest bandwidth. The one that decides, and
    its distribution, are those that join the bandwidths.
    """
    is_window, is_outside = null_shifts(sampler, statistic.n_samples, lags)
    widest, shifts = statistic.widest_and_joined(statistic.shifts())  # (n_columns, n)
    windows = window_maxima(shifts, lags).compress(is_window, axis=1)
    outside = shifts.compress(is_outside, axis=1)
    means, noises = widest[:, is_outside].mean(axis=1), statistic.noise_of(shifts)
    rows, tail = statistic.effective_rows(means), resampling.tail_of(sampler)
    results, skewnesses = [], skewness_of_joined(statistic.skewness, widest, shifts)
    for j, values in enumerate(shifts[:, lags]):
        best, skewness = int(values.argmax()), skewnesses[j]
        n_top = top_places(values - noises[j], windows[j])
        joint = EmpiricalDistribution(
            windows[j], tail, skewness, noise=noises[j], outside=outside[j], n_top=n_top
        )
        value, mean = float(values[best]), float(means[j])
        result = Result(value, joint.pvalue(value), joint, sampler, 1, float(rows[j]))
        fields = vars(replace(result, null_mean=mean, matched=values))
        results.append(BestOfScan(**fields, best=best, statistics=widest[j, lags]))
    return results
