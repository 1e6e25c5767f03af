"""The test of independence."""

from collections.abc import Iterable

from .._grams import Gram
from .._inputs import Sample
from .._statistics import Independence, Statistic
from ._base import KernelTest
from ._docs import documented


@documented
class HSICTest(KernelTest):
    """Test whether X and y are independent, for time series or independent rows.

    The statistic is ``(centre(K) * centre(L)).sum() / n``, for the Gram matrices K of
    X and L of y. It detects any kind of dependence, given enough rows.

    Parameters
    ----------
    {kernel}
    {kernel_y}
    {null}
    {alpha}
    {running}

    Attributes
    ----------
    {results}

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

    def _statistics(self, grams: list[Gram], sample: Sample) -> Iterable[Statistic]:
        return [Independence(*grams)]
