"""HSIC: the test of independence, as an estimator and as functions."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from .._data.layout import Data
from .._data.table import as_columns
from .._features.ranks import PAIR_CANDIDATES
from .._pipeline.specification import Hypothesis, Question
from .._statistics.effects import hsic_estimate
from .._statistics.hsic import hsic_statistic
from .._utils.parallel import execution
from .._utils.validation import check_flag
from .base import KernelTest, KernelTestResult, grams_of, result_of
from .docstrings import documented
from .parameters import SeriesParameters, TargetParameters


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
