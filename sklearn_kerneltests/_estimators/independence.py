"""The tests of independence by HSIC: plain, conditional, and of Granger causality.

Each is an estimator, and a function that returns only the statistic and the p-value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.layout import Data
from .._data.past import lag_weights, one_lag
from .._data.readers import read_pair, read_three
from .._data.table import as_columns
from .._data.timeline import Ids
from .._features.ranks import PAIR_CANDIDATES
from .._nulls.multiple_testing import adjust
from .._pipeline.decide import Outcome
from .._pipeline.run import run_way
from .._pipeline.specification import Hypothesis, Question, Way
from .._report.summary import Claim, Record, SummaryTable
from .._statistics.effects import hsic_estimate
from .._statistics.hsic import hsic_statistic
from .._utils.parallel import execution
from .._utils.validation import check_flag
from .base import KernelTest, KernelTestResult, grams_of, result_of
from .lags import past_lags, table_by_lag
from .parameters import SeriesParameters, TargetParameters, documented, read_options
from .summaries import lags_in_words


@documented
@dataclass(kw_only=True, eq=False, repr=False)
class HSICTest(KernelTest, TargetParameters, SeriesParameters):
    """Test whether X and y are independent, for time series or independent rows.

    HSIC, the Hilbert-Schmidt independence criterion, measures whether rows that are
    alike in X are also alike in y. It detects any kind of dependence, given enough
    rows. The statistic is :math:`\\sum_{s,t} K_{st} L_{st} / n`, for the centred kernel
    matrices K of X and L of y.

    Parameters
    ----------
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

    See Also
    --------
    hsic_test : The test of independence, as a function.
    LagHSICTest : Dependence at some lag, and which series leads.
    ConditionalHSICTest : Dependence that remains once other columns are allowed for.
    NullDistributionDisplay : Plots the null beside the statistic.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn_kerneltests import HSICTest
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> X = make_autoregression(300, n_features=2, coefficient=0.9, random_state=0)
    >>> HSICTest().fit(X[:, :1], X[:, 1]).reject_
    False
    >>> HSICTest().fit(X[:, :1], X[:, 0] ** 2 + X[:, 1]).reject_
    True
    """

    def _question(self, data: Data) -> Question:
        hypothesis = Hypothesis((0, 1), hsic_statistic, has_effect=True)
        return Question([hypothesis], may_adapt=True, on_ranks=PAIR_CANDIDATES)


def hsic_test(x: Any, y: Any, *, groups: Any = None, **params: Any) -> KernelTestResult:
    """Test whether x and y are independent.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_features)
        In time order, if they have one.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, such as a subject; see :meth:`HSICTest.fit`.
    **params
        Parameters of :class:`HSICTest`.

    Returns
    -------
    result : named tuple
        With the fields ``statistic`` and ``pvalue``.

    See Also
    --------
    HSICTest : Whether X and y are independent.
    hsic : The size of a dependence, with no test.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import hsic_test
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
    >>> hsic_test(x, x**2 + noise).pvalue < 0.001
    True
    """
    test = HSICTest(**params)
    return result_of(test, partial(test.read_data, as_columns(x, "x"), y, groups))


@documented
def hsic(
    x: Any,
    y: Any,
    *,
    kernel: Any = "auto",
    bandwidth: float | str = "median",
    bandwidth_scale: float = 1.0,
    kernel_params: dict | None = None,
    kernel_y: Any = "auto",
    bandwidth_y: float | str = "median",
    bandwidth_scale_y: float = 1.0,
    n_components: int | None = None,
    nan_policy: str = "auto",
    unbiased: bool = False,
    normalize: bool = False,
) -> float:
    """The Hilbert-Schmidt independence criterion of x and y, with no test.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_features)
        The two variables.
    {one_kernel}
    kernel_y, bandwidth_y, bandwidth_scale_y
        The same for y.
    n_components : int, default=None
        The most features to keep for a variable, for time linear in the rows. The
        value is then that of an approximate kernel, and tends to be smaller.
    nan_policy : {"auto", "omit", "raise"}, default="auto"
        "auto" and "omit" leave out the rows that have a missing value.
    unbiased : bool, default=False
        The U-statistic, which may be negative, in place of the V-statistic.
    normalize : bool, default=False
        Divide by ``sqrt(hsic(x, x) * hsic(y, y))``: centred kernel alignment. For an
        effect size, pass ``unbiased=True`` too, or many columns look related.

    Returns
    -------
    float

    See Also
    --------
    hsic_test : The test of independence, as a function.
    mmd : The size of a difference, with no test.

    References
    ----------
    K. Chwialkowski and A. Gretton (2014). A kernel independence test for random
    processes.

    Examples
    --------
    >>> from sklearn_kerneltests import hsic
    >>> round(hsic([0.5, 1.5, 4.0], [5.5, 7.5, 12.5], normalize=True), 6)
    1.0
    """
    test = HSICTest(
        null="shift",  # No test is run, so the rows have no units and no innovations.
        kernel=kernel,
        bandwidth=bandwidth,
        bandwidth_scale=bandwidth_scale,
        kernel_params=kernel_params,
        n_components=n_components,
        nan_policy=nan_policy,
        kernel_y=kernel_y,
        bandwidth_y=bandwidth_y,
        bandwidth_scale_y=bandwidth_scale_y,
    )
    check_flag(normalize, "normalize")
    with execution():
        K, L = grams_of(test, test.read_data(as_columns(x, "x"), y))
        if check_flag(unbiased, "unbiased") and K.n < 4:
            raise ValueError(f"unbiased=True needs at least 4 rows; got {K.n}.")
        return hsic_estimate(K, L, unbiased=unbiased, normalize=normalize)


@documented
@dataclass(eq=False, repr=False)
class ConditionalHSICTest(KernelTest, TargetParameters, SeriesParameters):
    """Test whether X and y are still related, once some columns are allowed for.

    The null hypothesis is that the other columns of X are independent of y, given the
    columns ``given``. Both sides are regressed on those, and the statistic is HSIC of
    what is left. It holds for time series and for independent rows, and its time is
    about linear in the rows. It needs means that are smooth in the given numbers.

    Parameters
    ----------
    given : str, int, slice or list of those, default=None
        The columns of X to allow for, by name or position. They may hold labels. With
        none, this is :class:`HSICTest`.
    {prewhiten}
    {residual_kernels}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}

    See Also
    --------
    conditional_hsic_test : The conditional test, as a function.
    GrangerTest : Whether X's past adds to y's own.
    HSICTest : Whether X and y are independent.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import ConditionalHSICTest
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 300))
    >>> X, y = np.column_stack([z**2 + e, z]), z**2 + f
    >>> ConditionalHSICTest().fit(X[:, :1], y).reject_
    True
    >>> ConditionalHSICTest(given=1).fit(X, y).reject_
    False
    >>> ConditionalHSICTest(given=1).fit(X, y + e).reject_
    True
    """

    given: Any = None

    def read_data(self, X: Any, y: Any, groups: Any = None, ids: Ids = "named") -> Data:
        return read_pair(X, y, read_options(self, groups, ids), self.given)

    def _question(self, data: Data) -> Question:
        hypotheses = [Hypothesis((0, 1), hsic_statistic, has_effect=True)]
        if data.given is not None:
            return Question(hypotheses)
        return Question(hypotheses, may_adapt=True, on_ranks=PAIR_CANDIDATES)


def conditional_hsic_test(
    x: Any, y: Any, z: Any, *, groups: Any = None, **params: Any
) -> KernelTestResult:
    """Test whether x and y are independent given z.

    Parameters
    ----------
    x, y, z : array-like of shape (n_samples,) or (n_samples, n_features)
        In time order, if they have one. With ``z=None`` this is :func:`hsic_test`.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, such as a subject; see :meth:`HSICTest.fit`.
    **params
        Parameters of :class:`ConditionalHSICTest`, other than ``given``.

    Returns
    -------
    result : named tuple
        With the fields ``statistic`` and ``pvalue``.

    See Also
    --------
    ConditionalHSICTest : Dependence that remains once other columns are allowed for.
    granger_test : Granger's test, as a function.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import conditional_hsic_test
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 300))
    >>> conditional_hsic_test(z + e, z + f, z).pvalue < 0.05
    False
    >>> conditional_hsic_test(e, f, e + f + z / 2).pvalue < 0.001
    True
    """
    if "given" in params:
        raise TypeError("conditional_hsic_test takes the given columns as z.")
    test = ConditionalHSICTest(**params)
    return result_of(test, partial(read_three, x, y, z, read_options(test, groups)))


@documented
@dataclass(eq=False, repr=False)
class GrangerTest(KernelTest, TargetParameters, SeriesParameters):
    """Test whether the past of X says anything of y that y's own past does not.

    This is Granger causality with no linear model: :class:`ConditionalHSICTest` of X's
    last values against y's present one, given the same past of y and of the columns
    ``given``. A common cause that is left out can still make X seem to lead.

    With ``groups``, no lag crosses from one unit to another. Time keeps its steps
    across gaps, and a row is used if it has all of its given past. Among innovations,
    y's last three are given even if the lags are fewer, as far as the rows allow.

    Parameters
    ----------
    lags : "auto", int or sequence of int, default="auto"
        "auto" gives as much of y's past as it needs, and tests each of X's lags up to
        10, with most of alpha on the nearest. Otherwise M for the lags 1, ..., M, or
        the lags themselves, such as ``[1, 12]``; those are given of y, and tested
        together.
    given : str, int, slice or list of those, default=None
        Columns of X whose past is allowed for too, by name or position.
    {prewhiten}
    {residual_kernels}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}
    lags_, statistics_, pvalues_, adjusted_pvalues_ : ndarray of shape (n_lags,)
        The results for each lag of X alone, given the same past of y; before and after
        the correction for their number. ``pvalue_`` is for all the lags together.
    best_lag_ : int
        The lag with the smallest p-value. Unless X is prewhitened, its autocorrelation
        spreads a link over the neighbouring lags.

    See Also
    --------
    granger_test : Granger's test, as a function.
    LagHSICTest : Dependence at some lag, and which series leads.
    ConditionalHSICTest : Dependence that remains once other columns are allowed for.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import GrangerTest
    >>> from sklearn_kerneltests.datasets import make_autoregression
    >>> x, noise = make_autoregression(401, n_features=2, random_state=0).T
    >>> x, y = x[1:], x[:-1] ** 2 + noise[1:]
    >>> GrangerTest().fit(x[:, None], y).reject_
    True
    >>> GrangerTest().fit(y[:, None], x).reject_
    False
    """

    lags: int | Sequence[int] | str = "auto"
    given: Any = None

    def read_data(self, X: Any, y: Any, groups: Any = None, ids: Ids = "named") -> Data:
        is_automatic = isinstance(self.lags, str) and self.lags == "auto"
        lags = [] if is_automatic else past_lags(self.lags)
        return read_pair(X, y, read_options(self, groups, ids), self.given, lags)

    def claim(self, record: Record) -> Claim:
        x, y = record.names
        lags = lags_in_words(record.lags, record.step)
        others = f" and of {record.given}" if record.given else ""
        known = f"beyond the past of {y}{others}"
        return Claim(
            f"{x}, at {lags}, says nothing of {y} {known}",
            f"the past of {x} says something of {y} {known}",
        )

    def _question(self, data: Data) -> Question:
        return Question([Hypothesis((0, 1), hsic_statistic)])

    def _finding(self, record: Record) -> str | None:
        if self.lags_ is None or len(self.lags_) == 1:
            return None
        finding = self.claim(record).finding
        if self.adjusted_pvalues_.min() > record.level:
            return f"{finding}; no lag shows it on its own"
        best = lags_in_words([self.best_lag_], record.step)
        return f"{finding}, most of all at {best}"

    def _table(self, record: Record) -> SummaryTable | None:
        return None if self.lags_ is None else table_by_lag(self, record)

    def _store(self, outcome: Outcome) -> None:
        """Set the results, and those of each lag.

        If the fit tested each lag alone, a p-value is adjusted by its lag's weight of
        alpha. Otherwise the lags are tested alone here, and adjusted by Holm's rule.
        """
        super()._store(outcome)
        data = outcome.way.with_all_lags or outcome.plan.data
        assert data.past is not None
        each = [own for own in outcome.each if own.way.with_all_lags is data]
        decisions = [own.decision for own in each or _by_lag(outcome, len(data.past))]
        self.lags_ = data.past
        self.statistics_ = np.array([own.decider.statistic for own in decisions])
        self.pvalues_ = np.array([own.pvalue.value for own in decisions])
        self.adjusted_pvalues_ = adjust(self.pvalues_, "holm")
        weights = lag_weights(len(each)) if each else np.ones(len(decisions))
        if each:
            self.adjusted_pvalues_ = (self.pvalues_ / weights).clip(self.pvalue_, 1)
        logs = [own.pvalue.log for own in decisions] - np.log(weights)
        self.best_lag_ = int(self.lags_[logs.argmin()])


def _by_lag(outcome: Outcome, count: int) -> list[Outcome]:
    """Test each of the ``count`` lags of X alone, and return the outcomes. They share
    the fit's regression and draws.
    """
    plan = outcome.plan
    specification = replace(plan.specification, random_state=plan.resampling.entropy)
    ways = (Way(one_lag(plan.data, k), specification, np.ones(1)) for k in range(count))
    return [outcome] if count == 1 else list(map(run_way, ways))


def granger_test(
    x: Any,
    y: Any,
    lags: int | Sequence[int] | str = "auto",
    *,
    groups: Any = None,
    **params: Any,
) -> KernelTestResult:
    """Test whether the past of x says anything of y that y's own past does not.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_features)
        In time order, oldest first.
    lags : "auto", int or sequence of int, default="auto"
        As for :class:`GrangerTest`.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, such as a subject; see :class:`GrangerTest`.
    **params
        Parameters of :class:`GrangerTest`.

    Returns
    -------
    result : named tuple
        With the fields ``statistic`` and ``pvalue``.

    See Also
    --------
    GrangerTest : Whether X's past adds to y's own.
    conditional_hsic_test : The conditional test, as a function.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import granger_test
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> granger_test(x, np.roll(x, 2) ** 2 + noise, lags=2).pvalue < 0.001
    True
    """
    test = GrangerTest(lags, **params)
    return result_of(test, partial(test.read_data, as_columns(x, "x"), y, groups))
