"""The adapter for pgmpy: PC."""

from collections.abc import Iterable
from typing import Any

from .._data.table import Table
from ._search import Search


def for_pgmpy(data: Any, **params: Any) -> Any:
    """The test for pgmpy's PC.

    Parameters
    ----------
    data : data frame
        The one that PC is fitted on, since pgmpy may pass only the names of columns.
        Where it passes ``data=`` too, that is used.
    **params
        Parameters of :class:`~sklearn_kerneltests.ConditionalHSICTest`, and ``groups``.
        PC's ``significance_level`` takes the place of ``alpha``.

    Returns
    -------
    callable
        To pass as ``ci_test``. It can be pickled. True means independent.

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
    >>> import pandas as pd
    >>> from sklearn_kerneltests.causal import for_pgmpy
    >>> z, e, f = np.random.default_rng(0).normal(size=(3, 300))
    >>> independent = for_pgmpy(pd.DataFrame({"x": z + e, "y": z + f, "z": z}))
    >>> independent("x", "y", []), independent("x", "y", ["z"])
    (False, True)
    """
    return PgmpyTest(Search(params), data)


class PgmpyTest:
    """pgmpy's orientation rules read the two attributes after each call."""

    p_value_: float
    effect_size_: float

    def __init__(self, search: Search, data: Any) -> None:
        self._search, self._data = search, data
        _column_names(data)

    def __call__(
        self,
        X: Any,
        Y: Any,
        Z: Iterable = (),
        significance_level: float | None = None,
        data: Any = None,
        **unused: Any,
    ) -> bool:
        data = self._data if data is None else data
        names, columns = [X, Y, *sorted(Z, key=repr)], _column_names(data)
        unknown = [name for name in names if name not in columns]
        if unknown:
            raise ValueError(
                f"The data given to for_pgmpy have no column {unknown[0]!r}. Pass it "
                "the data frame that PC is fitted on."
            )
        z = data[names[2:]] if names[2:] else None
        answer = self._search.ask(data[[X]], data[[Y]], z, names)
        self.p_value_, self.effect_size_ = answer
        level = self._search.alpha if significance_level is None else significance_level
        return bool(answer.pvalue > level)

    is_independent = __call__  # The name that pgmpy's FisherC calls.


def _column_names(data: Any) -> list:
    columns = Table(data, "data").columns
    if not isinstance(columns, list):
        raise TypeError("data must be the data frame that PC is fitted on.")
    return columns
