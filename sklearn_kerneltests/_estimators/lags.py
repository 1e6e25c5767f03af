"""The tests across time: at every lag, of a series on itself, and by frequency."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .._data.layout import Data, Layout
from .._data.readers import read_one
from .._data.table import as_columns
from .._data.timeline import Ids
from .._features.choice import KernelChoice
from .._features.ranks import PAIR_CANDIDATES
from .._nulls.distributions import ScanResult
from .._nulls.scans import (
    NEAR_LAGS,
    FrequencyResult,
    FrequencyScan,
    LagScan,
    OwnLagScan,
)
from .._pipeline.decide import Outcome
from .._pipeline.specification import Hypothesis, Question
from .._report.summary import Claim, Record, SummaryTable
from .._report.words import counted, frequency_in_words, lead_in_words
from .._statistics.hsic import hsic_statistic
from .._statistics.lagged import frequencies_for
from .._utils.arrays import Array
from .._utils.validation import check_integer
from .base import KernelTest, KernelTestResult, result_of
from .parameters import SeriesParameters, TargetParameters, documented, read_options
from .summaries import lags_in_words, with_verdicts

# The cross-spectrum's default number of features. Each pair of them costs an FFT for
# every lag.
_FEATURES = 64


class LagScanTest(KernelTest):
    """Base class of the tests that scan lags, and have a result for each."""

    _keeps_gaps = True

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
    """Return the summary's table of a fitted test, with a row for each lag."""
    table = {
        "lag": test.lags_.tolist(),
        "statistic": test.statistics_.tolist(),
        "pvalue": test.pvalues_.tolist(),
    }
    return with_verdicts(table, test.adjusted_pvalues_, record.level)


def resolve_lags(lags: Any, layout: Layout) -> Array:
    """Return the lags to test, from the parameter ``lags``, or refuse those that are
    too long for the rows.

    An integer m gives -m to m. None gives ``NEAR_LAGS`` on each side, or for one series
    sqrt(n) if that is more, as far as the rows allow.
    """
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
    are_integers = values.ndim == 1 and values.dtype.kind in "iu"
    if not are_integers or len(set(values)) < len(values):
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
    """Return the checked lags into the past, in rising order.

    An integer m gives 1 to m, and a list may go down to ``least``. A range stays a
    range, since it may be far too long to list.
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


@documented
@dataclass(eq=False, repr=False)
class SerialIndependenceTest(LagScanTest):
    """Test whether a series, such as a model's residuals, is independent of its past.

    It sees what Ljung and Box's test cannot: volatility that clusters, and a past that
    acts through a curve. The largest HSIC among the lags is ranked among the same under
    permutations of the rows, so the test holds for independent rows of any
    distribution. A long series takes many draws from each permutation. y is ignored.

    With ``groups``, rows are paired and permuted within their units, which may differ
    in any way. With ``nan_policy="omit"``, each lag uses the pairs of rows that it has.

    Parameters
    ----------
    lags : int or sequence of int, default=10
        M for the lags 1, ..., M, of which those beyond half of the rows are left out;
        or the lags themselves, such as ``[1, 12]``.
    {rank_kernel}
    n_components : int, default=None
        The most features of the kernel to keep. None is 16 on ranks, and otherwise 40,
        less those with under 0.1% of the variance.
    n_resamples : int, default=999
        The number of draws from the null.
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    {lag_results}

    See Also
    --------
    serial_independence_test : The same test, as a function.
    LagHSICTest : Dependence between two series, at some lag.
    LagDisplay : Plots the statistic by lag.

    References
    ----------
    :ref:`Methods <nulls>` describes how the lags are compared with the null.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import SerialIndependenceTest
    >>> noise = np.random.default_rng(0).normal(size=(302, 1))
    >>> SerialIndependenceTest(random_state=0).fit(noise).reject_
    False
    >>> test = SerialIndependenceTest(random_state=0).fit(noise[2:] + noise[:-2] ** 2)
    >>> test.reject_, test.best_lag_
    (True, 2)
    """

    null = "auto"

    lags: int | Sequence[int] = 10

    def read_data(self, X: Any, y: Any, groups: Any = None, ids: Ids = "named") -> Data:
        options = read_options(self, groups, ids)
        return read_one(X, replace(options, fewest_units=0))  # It flips no units.

    def claim(self, record: Record) -> Claim:
        (x,), lags = record.names, lags_in_words(record.lags, record.step)
        return Claim(
            f"{x} is independent of its own past, at {lags}",
            f"{x} depends on its own past",
        )

    def _finding(self, record: Record) -> str:
        back = counted(self.best_lag_, record.step)
        return f"{self.claim(record).finding}, most of all {back} back"

    def _question(self, data: Data) -> Question:
        scan = OwnLagScan(_lags_within(self.lags, data.layout))
        hypothesis = Hypothesis((0,), hsic_statistic, scan=scan, has_effect=True)
        return Question([hypothesis], grams="leading", on_ranks=PAIR_CANDIDATES)


def serial_independence_test(
    x: Any, lags: int | Sequence[int] = 10, *, groups: Any = None, **params: Any
) -> KernelTestResult:
    """Test whether the series x is independent of its own past.

    Parameters
    ----------
    x : array-like of shape (n_samples,) or (n_samples, n_features)
        In time order.
    lags : int or sequence of int, default=10
        M for the lags 1, ..., M, or the lags themselves.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, such as a subject; see :class:`SerialIndependenceTest`.
    **params
        Parameters of :class:`SerialIndependenceTest`.

    Returns
    -------
    result : named tuple
        With the fields ``statistic`` and ``pvalue``.

    See Also
    --------
    SerialIndependenceTest : The same test, with its results by lag.

    References
    ----------
    :ref:`Methods <nulls>` describes how the lags are compared with the null.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import serial_independence_test
    >>> noise = np.random.default_rng(0).normal(size=501)
    >>> serial_independence_test(noise[1:] * noise[:-1], random_state=0).pvalue < 0.01
    True
    """
    test = SerialIndependenceTest(lags, **params)
    return result_of(test, partial(test.read_data, as_columns(x, "x"), None, groups))


def _lags_within(lags: Any, layout: Layout) -> Array:
    """Return the lags of a series on itself, which may reach over half of its length,
    or of a typical unit's. An integer is cut to that, and a longer list is refused.
    """
    asked = past_lags(lags)
    n = layout.n_rows if layout.units is None else layout.typical_unit_size
    if layout.units is not None and n < 4:
        raise ValueError(
            f"Units of {n} sample(s) are too short: every order of their rows looks "
            "alike. That takes 4. To test one wave of a panel against the next, use "
            "hsic_test."
        )
    if isinstance(lags, int | np.integer):
        asked = asked[: max(n // 2, 1)]
    if asked[-1] > n // 2:
        raise ValueError(
            f"lags={lags!r} is too long for a series of {n} sample(s). Pass lags of up "
            "to half its length."
        )
    return np.array(asked)


@documented
@dataclass(eq=False, repr=False)
class CrossSpectrumTest(KernelTest, TargetParameters, SeriesParameters):
    """Test whether X and y are coupled at some frequency, in any way.

    This is the kernel cross-spectral density of Besserve, Logothetis and Schoelkopf
    (2013), here through a Hann window of lags, and against all circular shifts. Each
    frequency's statistic is its power over the median power of the shifts. A kernel
    also sees the squares and cubes of a cycle, so a shared cycle shows at its
    multiples, and at 0, as well.

    With ``groups``, each unit is a series of its own, less its own means, and its rows
    must be in time order.

    Parameters
    ----------
    max_lag : int, default=10
        The window fades out at -max_lag and max_lag, so make it twice any delay between
        the series. Higher tells nearer frequencies apart, and needs more rows. It is
        lowered, with a warning, to an eighth of the rows, or with ``groups`` to under
        half of a unit's.
    {prewhiten}
    {kernel}
    {kernel_y}
    n_components : int, default=None
        The most features to keep for each variable. None is 64, which is exact for one
        column with light tails.
    null : NullSampler or str, default="auto"
        "auto" is shifts, or sign flips if ``groups`` are given. No other is valid.
    n_resamples : int, default=999
        The number of random sign flips.
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    frequencies_ : ndarray of shape (max_lag + 2,)
        In cycles a row, from 0 to 0.5.
    statistics_, adjusted_pvalues_ : ndarray of shape (max_lag + 2,)
        Each frequency's relative power, and its p-value corrected for their number.
    best_frequency_ : float
        Of the significant frequencies, the one with the most power beyond chance. If
        there is none, the one with the largest statistic, which is ``statistic_``.
    variable_names_ : list
        The names of X and y, where they are single named columns.
    step_ : str
        The time from one row to the next, such as "month", if an index of dates has a
        regular one. Otherwise "row".

    See Also
    --------
    LagHSICTest : Dependence at some lag, and which series leads.
    SpectrumDisplay : Plots the coupling by frequency.

    References
    ----------
    M. Besserve, N. Logothetis and B. Schoelkopf (2013). Statistical analysis of coupled
    time series with kernel cross-spectral density operators.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sklearn_kerneltests import CrossSpectrumTest
    >>> shocks, e, f = np.random.default_rng(0).normal(size=(3, 1000))
    >>> cycle = lfilter([0.5], [1, 0, 0.9], shocks)  # Its period is about 4 rows.
    >>> test = CrossSpectrumTest(max_lag=9).fit((cycle + 2 * e)[:, None], cycle + 2 * f)
    >>> test.reject_, test.best_frequency_
    (True, 0.25)
    """

    _keeps_gaps = True

    max_lag: int = 10

    def claim(self, record: Record) -> Claim:
        x, y = record.names
        return Claim(
            f"{x} and {y} are coupled at no frequency",
            f"{x} and {y} are coupled at some frequency",
        )

    def _finding(self, record: Record) -> str:
        where = frequency_in_words(self.best_frequency_, record.step)
        return f"the coupling is strongest {where}"

    def _table(self, record: Record) -> SummaryTable:
        frequencies = self.frequencies_.tolist()
        table = {
            "frequency": frequencies,
            "period": [1 / f if f else math.inf for f in frequencies],
            "statistic": self.statistics_.tolist(),
        }
        return with_verdicts(table, self.adjusted_pvalues_, record.level)

    def _question(self, data: Data) -> Question:
        asked = check_integer(self.max_lag, "max_lag", 0)
        scan = FrequencyScan(_reach(asked, data.layout), asked)
        return Question([Hypothesis((0, 1), hsic_statistic, scan=scan)])

    def _kernels(self, data: Data) -> list[KernelChoice]:
        """Return the kernels with a limit on their rank, even if the user set none."""
        default, choices = _FEATURES, super()._kernels(data)
        return [replace(k, n_components=k.n_components or default) for k in choices]

    def _store(self, outcome: Outcome) -> None:
        super()._store(outcome)
        scan = outcome.decision.decider
        assert isinstance(scan, FrequencyResult)
        self.frequencies_ = frequencies_for(len(scan.statistics) - 2)
        self.statistics_ = scan.statistics
        self.adjusted_pvalues_ = scan.adjusted
        self.best_frequency_ = float(self.frequencies_[scan.peak(self.alpha)])
        self.variable_names_ = outcome.data.names
        self.step_ = outcome.data.layout.step


def _reach(max_lag: int, layout: Layout) -> int:
    """Return ``max_lag``, cut to what the rows allow. At least half of the shifts must
    share no lag with the window, and with units the window must fit in a typical one.
    """
    if layout.units is None:
        return min(max_lag, layout.n_rows // 8)
    return min(max_lag, (layout.typical_unit_size - 1) // 2)
