"""The test of independence at every lag."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from .._data.layout import Data, Layout
from .._kernels.ranks import PAIR_CANDIDATES
from .._nulls.distributions import ScanResult
from .._nulls.lags import NEAR_LAGS, LagScan
from .._pipeline.outcome import Outcome
from .._pipeline.specification import Hypothesis, Question
from .._report.record import Claim, Record
from .._report.summary import SummaryTable
from .._report.words import lead_in_words
from .._statistics.hsic import hsic_statistic
from .._utils.arrays import Array
from .._utils.validation import check_integer
from .base import KernelTest
from .docstrings import documented
from .parameters import SeriesParameters, TargetParameters
from .summaries import lags_in_words, with_verdicts


class LagScanTest(KernelTest):
    """Base class of the tests that scan lags, and have a result for each."""

    def _table(self, record: Record) -> SummaryTable:
        return table_by_lag(self, record)

    def _store(self, outcome: Outcome) -> None:
        super()._store(outcome)
        scan = outcome.decision.decider
        assert isinstance(scan, ScanResult)
        self.lags_ = outcome.plan.question.scan.lags
        self.statistics_ = scan.statistics
        self.pvalues_ = scan.pvalues
        self.adjusted_pvalues_ = scan.adjusted
        self.best_lag_ = int(self.lags_[scan.best])
        self.variable_names_ = outcome.data.names
        self.step_ = outcome.data.layout.step


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class LagHSICTest(LagScanTest, TargetParameters, SeriesParameters):
    """Test whether X and y are independent at every one of several lags.

    A positive lag m pairs X at time t with y at time t + m, circularly: X leads. By
    default the largest HSIC among the lags is ranked against the same maximum at
    every other shift. The sums over the positive and over the negative lags join that
    maximum, for a link that is spread thinly. Other samplers have no sums, and use
    Bonferroni's correction. With ``lags=10`` and
    ``WildBootstrap("vb2", 20, tail="pareto")``, that is the procedure of Chwialkowski,
    Sejdinovic and Gretton (2014).

    With ``groups``, lags wrap around within each unit, so its rows must be in time
    order. With ``nan_policy="omit"``, each lag uses the pairs of rows that it has.

    Parameters
    ----------
    lags : int or sequence of int, default=None
        M for the lags -M, ..., M, or the lags themselves. They share alpha equally.
        None is ``M = max(10, sqrt(n))``, with most of alpha on the lags up to 10. With
        ``groups`` it is 10, and it is less for a series of under 42 rows.
    {prewhiten}
    {adaptive_kernel}
    {kernel_y}
    {n_components}
    {null}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    {column_results}
    {lag_results}

    See Also
    --------
    GrangerTest : Whether X's past adds to y's own.
    CrossSpectrumTest : The frequencies at which two series are coupled.
    LagDisplay : Plots the statistic by lag.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    K. Chwialkowski, D. Sejdinovic and A. Gretton (2014). A wild bootstrap for
    degenerate kernel tests.

    Examples
    --------
    >>> from sklearn_kerneltests import LagHSICTest
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(303, random_state=0)
    >>> test = LagHSICTest().fit(X[3:], X[:-3] ** 2)
    >>> test.reject_, test.best_lag_
    (True, 3)
    """

    _keeps_gaps = True

    lags: int | Sequence[int] | None = None

    def claim(self, record: Record) -> Claim:
        x, y = record.names
        lags = lags_in_words(record.lags, record.step)
        hypothesis = f"{x} is independent of {y} at {lags}"
        return Claim(hypothesis, f"{x} and {y} are related at some lag")

    def _finding(self, record: Record) -> str:
        if self.adjusted_pvalues_.min() > record.level:
            return "the link is spread over many lags, and none shows it on its own"
        if not self.best_lag_:
            return "the link is strongest at lag 0"
        statistics = np.array(record.matched or self.statistics_)
        results = self.lags_, statistics, self.best_lag_
        lead = lead_in_words(record.names, *results, record.step)
        return f"the link is strongest when {lead}"

    def _question(self, data: Data) -> Question:
        lags = resolve_lags(self.lags, data.layout)
        near = NEAR_LAGS if self.lags is None else math.inf
        scan = LagScan(lags, near=near, has_sums=True)
        hypothesis = Hypothesis((0, 1), hsic_statistic, scan=scan, has_effect=True)
        return Question([hypothesis], may_adapt=True, on_ranks=PAIR_CANDIDATES)


def table_by_lag(test: Any, record: Record) -> SummaryTable:
    table = {
        "lag": test.lags_.tolist(),
        "statistic": test.statistics_.tolist(),
        "pvalue": test.pvalues_.tolist(),
    }
    return with_verdicts(table, test.adjusted_pvalues_, record.level)


def resolve_lags(lags: Any, layout: Layout) -> Array:
    """The lags to test."""
    if layout.units is None:  # At least half of the n shifts must remain for the null.
        n, rows = layout.n_rows, f"{layout.n_rows} rows"
        most = n // 2
    else:  # Among n rows that wrap around, lag m cannot be told from lag m - n.
        most = n = layout.typical_unit_size
        rows = f"units of {n} rows"
    furthest, widest = (n - 1) // 2, (most - 1) // 2
    if lags is None:
        far = math.isqrt(n) if layout.units is None else 0
        lags = min(max(NEAR_LAGS, far), widest)
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        reach = min(check_integer(lags, "lags, if not a sequence,", 0), n)
        values = np.arange(-reach, reach + 1)
    else:
        values = np.array(list(islice(lags, n + 1)))  # A longer list is refused too.
    if (
        values.ndim != 1
        or values.dtype.kind not in "iu"
        or len(set(values)) < len(values)
    ):
        raise ValueError(
            f"lags must be an integer or a sequence of distinct integers; got {lags!r}."
        )
    values = values.astype(int)
    if len(values) > most or np.abs(values).max() > furthest:
        raise ValueError(
            f"lags={lags!r} is too long for {rows}. Pass an integer up to {widest}, "
            f"or up to {most} lags between -{furthest} and {furthest}."
        )
    return values


def past_lags(lags: Any, *, least: int = 1) -> Sequence[int]:
    """In rising order; a list may go down to ``least``. A range stays one, since it may
    be far too long to list.
    """
    if getattr(lags, "ndim", None) == 0:
        lags = lags.item()
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        return range(1, check_integer(lags, "lags", 1) + 1)
    if isinstance(lags, range) and lags:
        check_integer(min(lags[0], lags[-1]), "Each of the lags", least)
        return lags if lags.step > 0 else lags[::-1]
    values = {check_integer(lag, "Each of the lags", least) for lag in lags}
    if not values:
        raise ValueError("lags is empty. Pass an integer, or lags such as [1, 12].")
    return sorted(values)
