"""The interface of a scan, and the plain case of one statistic."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._gram.base import Gram
from .._nulls.distributions import PValue
from .._nulls.sampler import NullSampler, Resampling, Result, ScanResult, compute_pvalue
from .._statistics.base import Statistic
from .._statistics.grouped import ByUnits
from .._utils.arrays import Array

#: Builds a statistic from its variables' Grams. It is sent to workers, so must pickle.
MakeStatistic = Callable[[Sequence[Gram]], Statistic]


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
