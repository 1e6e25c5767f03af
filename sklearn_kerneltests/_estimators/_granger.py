"""The test of Granger causality."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from .._inputs import Data, as_columns, read_past
from .._nulls import NullSampler
from .._runtime import Seed, check_integer
from .._statistics import independence
from .._steps import Hypothesis, Question
from .._summaries import Claim, Record
from ._base import KernelTest
from ._common import reading_of
from ._docs import documented
from ._functions import KernelTestResult, result_of
from ._summarising import lags_in_words


@documented
class GrangerTest(KernelTest):
    """Test whether the past of X says anything of y that y's own past does not.

    This is Granger causality with no linear model: :class:`ConditionalHSICTest` of X's
    last values against y's present one, given the same past of y and of the columns
    ``given``. A common cause that is left out can still make X seem to lead.

    With ``groups``, no lag crosses from one unit to another, and each unit's rows must
    be in time order. With ``nan_policy="omit"``, time keeps its steps, and a row is
    used if it has all of its lags.

    Parameters
    ----------
    lags : int or sequence of int, default=1
        M for the lags 1, ..., M, or the lags themselves, such as ``[1, 12]``.
    given : str, int, slice or list of those, default=None
        Columns of X whose past is allowed for too, by name or position.
    {residual_kernels}
    {alpha}
    {nan_policy}
    {running}

    Attributes
    ----------
    {results}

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

    def __init__(
        self,
        lags: int | Sequence[int] = 1,
        given: Any = None,
        *,
        kernel: Any = "auto",
        bandwidth: float | str = "median",
        bandwidth_scale: float = 1.0,
        kernel_params: Any = None,
        kernel_y: Any = "auto",
        bandwidth_y: float | str = "median",
        bandwidth_scale_y: float = 1.0,
        n_components: int | None = None,
        null: NullSampler | str = "auto",
        n_resamples: int = 999,
        alpha: float = 0.05,
        nan_policy: str = "raise",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.lags = lags
        self.given = given
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.bandwidth_scale = bandwidth_scale
        self.kernel_params = kernel_params
        self.kernel_y = kernel_y
        self.bandwidth_y = bandwidth_y
        self.bandwidth_scale_y = bandwidth_scale_y
        self.n_components = n_components
        self.null = null
        self.n_resamples = n_resamples
        self.alpha = alpha
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def read_data(self, X: Any, y: Any, groups: Any = None) -> Data:
        """X's past, y, and the given past. For the package's own meta-estimators.

        :meta private:
        """
        lags = _past_lags(self.lags)
        return read_past(X, y, self.given, lags, reading_of(self, groups))

    def claim(self, record: Record) -> Claim:
        """The null hypothesis in words. For the package's own meta-estimators.

        :meta private:
        """
        x, y = record.names
        lags = lags_in_words(record.lags, record.step)
        others = f" and of {record.given}" if record.given else ""
        known = f"beyond the past of {y}{others}"
        return Claim(
            f"{x}, at {lags}, says nothing of {y} {known}",
            f"the past of {x} says something of {y} {known}",
        )

    def _question(self, data: Data) -> Question:
        hypotheses = [Hypothesis((0, 1), independence)]
        return Question(hypotheses, directed=True, uses_past=True)


def granger_test(
    x: Any, y: Any, lags: int | Sequence[int] = 1, *, groups: Any = None, **params: Any
) -> KernelTestResult:
    """Test whether the past of x says anything of y that y's own past does not.

    Parameters
    ----------
    x, y : array-like of shape (n_samples,) or (n_samples, n_features)
        In time order, oldest first.
    lags : int or sequence of int, default=1
        M for the lags 1, ..., M, or the lags themselves.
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


def _past_lags(lags: Any) -> Sequence[int]:
    """In rising order. A range stays one, since it may be far too long to list."""
    if isinstance(lags, str) or not isinstance(lags, Iterable):
        return range(1, check_integer(lags, "lags", 1) + 1)
    if isinstance(lags, range) and lags and min(lags.start, lags.step) > 0:
        return lags
    values = {check_integer(lag, "Each of the lags", 1) for lag in lags}
    if not values:
        raise ValueError("lags is empty. Pass an integer, or lags such as [1, 12].")
    return sorted(values)
