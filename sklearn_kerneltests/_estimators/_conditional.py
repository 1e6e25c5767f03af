"""The test of conditional independence."""

from functools import partial
from typing import Any

from .._inputs import Data, read_given, read_three
from .._nulls import NullSampler
from .._runtime import Seed
from .._statistics import independence
from .._steps import Hypothesis, Question
from ._base import KernelTest
from ._common import reading_of
from ._docs import documented
from ._functions import KernelTestResult, result_of


@documented
class ConditionalHSICTest(KernelTest):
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

    def __init__(
        self,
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
        """X, y and the given columns. For the package's own meta-estimators.

        :meta private:
        """
        return read_given(X, y, self.given, reading_of(self, groups))

    def _question(self, data: Data) -> Question:
        hypotheses = [Hypothesis((0, 1), independence, has_effect=True)]
        return Question(hypotheses, may_adapt=data.given is None)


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
    return result_of(test, partial(read_three, x, y, z, reading_of(test, groups)))
