"""One test over the bandwidths on a column's ranks, under any null."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._features.ranks import RankGram
from .._nulls.multiple_testing import (
    aggregate,
    simes,
    simes_factor,
)
from .._nulls.rotation import Rotation
from .._nulls.sampler import NullSampler, Resampling, Result, ScanResult, statistics_of
from .._utils.arrays import Array
from .base import Observed, Scan, with_joined


def test_every_bandwidth(
    scan: Scan, observed: Observed, sampler: NullSampler, resampling: Resampling
) -> Result:
    """``scan.test``, joined over the candidates if a variable has any. A statistic of
    three variables or more takes only the widest.
    """
    families = [gram.family for gram in observed.grams if isinstance(gram, RankGram)]
    if not families or len(families[0].shares) == 1 or len(observed.grams) > 2:
        return scan.test(observed, sampler, resampling)
    if together := scan.test_together(observed, sampler, resampling):
        return together
    shares = families[0].shares
    each = (_under_candidate(observed, k) for k in range(len(shares)))
    results = [scan.test(own, sampler, resampling) for own in each]
    join = _by_simes if isinstance(sampler, Rotation) else aggregate
    joined = with_joined(results[0], join(results, shares))
    # That joins their p-values. For scores and plots, they are matched by z-scores.
    null, z = joined.distribution, np.max(list(map(_z_scores, results)), axis=0)
    return replace(joined, matched=np.maximum(null.mean + null.deviation * z, 0))


def _z_scores(result: Result) -> Array:
    null = result.distribution
    return (statistics_of(result) - null.mean) / (null.deviation or np.inf)


def _under_candidate(observed: Observed, k: int) -> Observed:
    grams = list(observed.grams)
    for side, gram in enumerate(grams):
        if k and isinstance(gram, RankGram):
            grams[side] = gram.with_weights(gram.family.weights[side, k])
    return observed._replace(grams=grams)


def _by_simes(results: Sequence[Result], shares: Array) -> Result:
    """The rotation null has a formula, so its p-values are joined with no draws."""
    k, factor = simes_factor([result.pvalue for result in results], shares)
    joined = replace(results[k], pvalue=results[k].pvalue.times(factor))
    if not isinstance(joined, ScanResult):
        return joined
    scans = [each for each in results if isinstance(each, ScanResult)]
    return replace(
        joined,
        pvalues=simes(np.array([scan.pvalues for scan in scans]), shares),
        adjusted=simes(np.array([scan.adjusted for scan in scans]), shares),
    )
