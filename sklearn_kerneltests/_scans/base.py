"""The interface of a scan, and the plain case of one statistic."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._features.gram import Gram
from .._features.ranks import RankProducts, can_share_products
from .._nulls.distributions import PValue
from .._nulls.permutation import Permutation
from .._nulls.sampler import (
    NullSampler,
    Resampling,
    Result,
    ScanResult,
    compute_adaptive_pvalues,
    compute_pvalue,
    statistics_of,
    without_noise,
)
from .._nulls.shift import Shift
from .._statistics.adaptive import AdaptiveHSIC
from .._statistics.base import Statistic
from .._statistics.grouped import ByUnits
from .._statistics.hsic import HSIC
from .._utils.arrays import Array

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
        adaptive = AdaptiveHSIC(RankProducts(*statistic.grams))
        (result,) = compute_adaptive_pvalues(adaptive, sampler, resampling)
        # In full precision, and from the statistic's own formula.
        return replace(
            result, statistic=without_noise(statistic.observed, statistic.noise)
        )


def scan_result(
    values: Array, raw: list[PValue], adjusted: list[PValue], best: int, decider: Result
) -> ScanResult:
    """``decider`` has the null distribution that goes with ``values[best]``."""
    return ScanResult(
        float(values[best]),
        adjusted[best],
        decider.distribution,
        decider.sampler,
        decider.multiplicity,
        decider.n_effective,
        null_mean=decider.null_mean,
        best=best,
        statistics=values,
        pvalues=np.array([p.value for p in raw]),
        adjusted=np.array([p.value for p in adjusted]),
    )


def with_joined(widest: Result, joined: Result) -> Result:
    """The widest bandwidth's statistics, with the p-values of all the bandwidths."""
    matched = statistics_of(joined)
    result = replace(widest, pvalue=joined.pvalue, joined=joined, matched=matched)
    if not (isinstance(result, ScanResult) and isinstance(joined, ScanResult)):
        return result
    return replace(
        result, best=joined.best, pvalues=joined.pvalues, adjusted=joined.adjusted
    )
