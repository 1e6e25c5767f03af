"""The adapter for dowhy: the falsification of a graph."""

from typing import Any

from ._search import Search


def for_dowhy(**params: Any) -> Any:
    """The test for dowhy's ``falsify_graph`` and ``refute_causal_structure``.

    Parameters
    ----------
    **params
        Parameters of :class:`~sklearn_kerneltests.ConditionalHSICTest`, and ``groups``.

    Returns
    -------
    callable
        It takes ``(x, y, z=None)`` and returns the p-value. Pass it as both
        ``independence_test`` and ``conditional_independence_test``.

    See Also
    --------
    sklearn_kerneltests.ConditionalHSICTest : Dependence that remains once other columns
        are allowed for.

    References
    ----------
    :ref:`Methods <given-columns>` describes the test, which was designed for this
    package.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests.causal import for_dowhy
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 300))
    >>> pvalue = for_dowhy()
    >>> pvalue(z + e, z + f) < 0.05, pvalue(z + e, z + f, z) < 0.05
    (True, False)
    """
    return DowhyTest(Search(params))


class DowhyTest:
    def __init__(self, search: Search) -> None:
        self._search = search

    def __call__(self, x: Any, y: Any, z: Any = None) -> float:
        return self._search.ask(x, y, z).pvalue
