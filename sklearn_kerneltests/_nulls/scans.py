"""What a hypothesis ranges over, and one p-value for all of it.

Every hypothesis has a ``Scan``. The plain one has one statistic; those in ``lags`` have
a value for each lag or frequency, and ``scan_result`` ranks the largest of them among
the largest in each draw (Westfall and Young, 1993). ``test_every_bandwidth`` is the way
in, and also ranges over the bandwidths on a column's ranks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._features.gram import Gram
from .._features.ranks import RankGram, RankProducts, can_share_products
from .._statistics.base import ByUnits, Statistic
from .._statistics.hsic import HSIC, AdaptiveHSIC
from .._utils.arrays import Array
from .distributions import EmpiricalDistribution, Result, ScanResult, statistics_of
from .multiple_testing import aggregate, simes, simes_factor
from .rotation import Rotation
from .samplers import (
    NullSampler,
    Permutation,
    Resampling,
    Shift,
    assumes_independence,
    compute_pvalue,
    observed_and_draws,
    without_noise,
)

#: Builds a statistic from its variables' Grams. It is sent to workers, so must pickle.
MakeStatistic = Callable[[Sequence[Gram]], Statistic]
#: Under these samplers, columns and bandwidths share their cross-products. A subclass
#: of theirs may draw in any way.
SHARING = Shift, Permutation


class Observed(NamedTuple):
    """The data behind one hypothesis."""

    make_statistic: MakeStatistic
    grams: Sequence[Gram]
    #: Which rows each Gram has, or None if it has all.
    present: Sequence[Array | None]
    #: Each row's unit, if there are any.
    units: Array | None


class Scan:
    """What a hypothesis ranges over. This base class is no scan: one statistic."""

    #: The lags at which the variables are paired.
    lags: Array = np.zeros(0, dtype=int)

    @property
    def has_lags(self) -> bool:
        """Whether any lag other than 0 is tested."""
        return bool(self.lags.any())

    @property
    def is_plain(self) -> bool:
        """Whether ``test`` only calls ``compute_pvalue``, so that others may do so."""
        return type(self) is Scan

    def required_null(self, has_units: bool) -> tuple[NullSampler, str] | None:
        """What ``null="auto"`` must take, and why; or None for the usual choice."""
        return None

    def test(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result:
        """The result under one kernel for each variable."""
        statistic = observed.make_statistic(observed.grams)
        if observed.units is not None:
            statistic = ByUnits(statistic, observed.units)
        return compute_pvalue(statistic, sampler, resampling)

    def test_together(
        self, observed: Observed, sampler: NullSampler, resampling: Resampling
    ) -> Result | None:
        """``test`` at every bandwidth on the ranks, if they can share their work."""
        statistic = observed.make_statistic(observed.grams)
        if not (isinstance(statistic, HSIC) and type(sampler) in SHARING):
            return None
        if not all(map(can_share_products, statistic.grams)):
            return None
        adaptive = AdaptiveHSIC(RankProducts(statistic.grams[0], statistic.grams[1]))
        (result,) = compute_adaptive_pvalues(adaptive, sampler, resampling)
        # In full precision, and from the statistic's own formula.
        exact = without_noise(statistic.observed, statistic.noise)
        return replace(result, statistic=exact)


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
    """The data with the Grams of bandwidth k. They hold those of bandwidth 0."""
    grams = list(observed.grams)
    for side, gram in enumerate(grams):
        if k and isinstance(gram, RankGram):
            grams[side] = gram.with_weights(gram.family.weights[side, k])
    return observed._replace(grams=grams)


def _by_simes(results: Sequence[Any], shares: Array) -> Result:
    """The rotation null has a formula, so its p-values are joined with no draws."""
    k, factor = simes_factor([result.pvalue for result in results], shares)
    joined = replace(results[k], pvalue=results[k].pvalue.times(factor))
    if not isinstance(joined, ScanResult):
        return joined
    raw, adjusted = np.swapaxes(
        [(each.pvalues, each.adjusted) for each in results], 0, 1
    )
    return replace(joined, pvalues=simes(raw, shares), adjusted=simes(adjusted, shares))


def with_joined(widest: Result, joined: Result) -> Result:
    """The widest bandwidth's statistics, with the p-values of all the bandwidths."""
    fields: dict[str, Any] = {"pvalue": joined.pvalue, "matched": statistics_of(joined)}
    if isinstance(joined, ScanResult):
        fields.update(
            best=joined.best, pvalues=joined.pvalues, adjusted=joined.adjusted
        )
    return replace(widest, joined=joined, **fields)


def compute_adaptive_pvalues(
    statistic: AdaptiveHSIC, sampler: NullSampler, resampling: Resampling
) -> list[Result]:
    """``compute_pvalue`` for each of some columns on their ranks, under shifts or
    permutations. All the columns and bandwidths share their draws.
    """
    values = observed_and_draws(sampler, statistic, resampling)
    widest, joined, skewnesses, noises = statistic.widest_and_joined(values)
    means = widest[:, 1:].mean(axis=1) * (not assumes_independence(sampler))
    tail, results = resampling.tail_of(sampler), []
    for j, rows in enumerate(statistic.effective_rows(means).tolist()):
        settings = tail, skewnesses[j], noises[j]
        own, of_all = (
            EmpiricalDistribution(v[j, 1:], *settings) for v in (widest, joined)
        )
        pvalue = of_all.pvalue(value := float(joined[j, 0]))
        result = Result(float(widest[j, 0]), pvalue, own, sampler, n_effective=rows)
        results.append(with_joined(result, Result(value, pvalue, of_all, sampler)))
    return results


def scan_result(
    values: Array,
    largest: EmpiricalDistribution,
    sampler: NullSampler,
    raw: Array | float = 1.0,
    **fields: Any,
) -> ScanResult:
    """The result of a scan with these values, given the null of the ``largest``.

    ``raw`` holds each value's p-value under its own null, if that is known. The
    ``fields`` of the result take the place of those found here.
    """
    adjusted, best = largest.pvalues(values), int(values.argmax())
    value = fields.pop("statistic", float(values[best]))
    found: dict[str, Any] = {"best": best, "statistics": values}
    found.update(pvalues=np.minimum(raw, adjusted), adjusted=adjusted)
    return ScanResult(value, largest.pvalue(value), largest, sampler, **found | fields)


def scan_table(
    table: Array, like: EmpiricalDistribution, sampler: NullSampler, **fields: Any
) -> ScanResult:
    """The same from a table with a row for each value: first that value, and then its
    draws. All the rows share their draws and their scale. The nulls take their tail and
    other settings from ``like``.
    """
    raw = np.array([replace(like, draws=row[1:]).pvalue(row[0]).value for row in table])
    largest = replace(like, draws=table[:, 1:].max(axis=0))
    return scan_result(table[:, 0], largest, sampler, raw, **fields)
