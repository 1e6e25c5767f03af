"""The test of one series against its own past."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.layout import Data, Layout
from .._data.readers import read_one
from .._data.table import as_columns
from .._kernels.ranks import PAIR_CANDIDATES
from .._nulls.lags import OwnLagScan
from .._pipeline.specification import Hypothesis, Question
from .._report.record import Claim, Record
from .._report.words import counted
from .._statistics.hsic import hsic_statistic
from .._utils.arrays import Array
from .base import KernelTestResult, result_of
from .docstrings import documented
from .kernel_estimator import read_options
from .lags import LagScanTest, past_lags
from .summaries import lags_in_words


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

    def read_data(self, X: Any, y: Any, groups: Any = None) -> Data:
        options = read_options(self, groups, keeps_gaps=True)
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
    """Those that at least half of a typical unit's rows have."""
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
