"""The test of independence."""

from typing import Any

from .._inputs import Data
from .._nulls import NullSampler
from .._runtime import Seed
from .._statistics import independence
from .._steps import Hypothesis, Question
from ._base import KernelTest
from ._docs import documented


@documented
class HSICTest(KernelTest):
    """Test whether X and y are independent, for time series or independent rows.

    HSIC, the Hilbert-Schmidt independence criterion, measures whether rows that are
    alike in X are also alike in y. It detects any kind of dependence, given enough
    rows. The statistic is :math:`\\sum_{s,t} K_{st} L_{st} / n`, for the centred kernel
    matrices K of X and L of y.

    Parameters
    ----------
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

    def __init__(
        self,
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

    def _question(self, data: Data) -> Question:
        return Question(
            [Hypothesis((0, 1), independence, has_effect=True)], may_adapt=True
        )
