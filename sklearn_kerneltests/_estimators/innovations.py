"""The innovations of a table, for the user to see and to pass on."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._data.columns import Column, contents
from .._data.layout import rows_as_passed
from .._data.table import (
    Table,
    as_container,
    is_one_dimensional,
    new_series,
)
from .._data.timeline import ReadOptions, read_timeline
from .._pipeline.views import TableModel
from .._utils.arrays import Array
from .._utils.parallel import execution


def innovations(
    X: Any, *, season: Any = "auto", groups: Any = None, nan_policy: str = "auto"
) -> Any:
    """What each column's own past, trend and seasons do not predict, on a steady scale.

    This is what ``prewhiten=True`` tests. Independent series have independent
    innovations, so they can stand for series that trend, wander or have seasons in any
    test, causal search or plot. A link that is only slow is lost.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples,) or (n_samples, n_features)
        Dated rows may come in any order, and lack dates. Otherwise give one row for
        each step in time, oldest first, with NaN in the gaps. Columns of text,
        categories or dates pass through, with any trend or season that they have.
    season : "auto", None, float, str or list, default="auto"
        A period in rows, which need not be whole; "day", "week", "month" or "year", by
        the dates in the index or in a frame's only column of dates; or a list of those.
        "auto" tries the calendar's four, and then searches the data. None takes none.
    groups : array-like of shape (n_samples,) or str, default=None
        Each row's unit, such as a store, or the name of that column, which passes
        through. No lag crosses from one unit to another.
    nan_policy : {"auto", "omit", "raise"}, default="auto"
        Missing values are gaps, unless this is "raise".

    Returns
    -------
    array or data frame, like X
        With a standard deviation of about 1, or 0 throughout for a column that is
        constant or exactly predictable. Missing where a row is missing, or lacks the
        past that its column's model uses: NaN, or null in polars and Arrow.

    See Also
    --------
    HSICTest : Whether X and y are independent; it tests the innovations itself.
    SerialIndependenceTest : Whether a series is independent of its own past.

    References
    ----------
    L. D. Haugh (1976). Checking the independence of two covariance-stationary time
    series: a univariate residual cross-correlation approach.

    :ref:`Methods <prewhitening>` describes the model.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_kerneltests import innovations
    >>> shocks = np.random.default_rng(0).normal(size=300)
    >>> found = innovations(shocks.cumsum() + 5 * np.sin(np.arange(300) * np.pi / 6))
    >>> bool(np.corrcoef(found[20:], shocks[20:])[0, 1] > 0.9)
    True
    """
    X = as_container(X, "X")
    options = ReadOptions("innovations", groups, nan_policy, keeps_time=True)
    (table,), layout, _ = read_timeline([Table(X, "X", allow_1d=True)], options)
    numeric = [
        j
        for j in range(table.n_columns)
        if j not in layout.set_aside and _is_measurement(table.column(j), groups)
    ]
    # The last row takes the gaps.
    values = np.full((table.n_rows + 1, len(numeric)), np.nan)
    if numeric:
        with execution():
            variable = table.take(numeric).read(allow_missing=options.omits)
            found = TableModel(layout, season).apply(variable).variable.values
        values[rows_as_passed(layout, range(layout.n_rows))] = found
    return _like(X, table, numeric, values[:-1])


def _is_measurement(column: Column, groups: Any) -> bool:
    """Return whether a column is to be prewhitened. Labels and dates are not, nor is
    the column that was passed as ``groups``.
    """
    if column.categorical or (contents(column) or "").startswith(("text", "dates")):
        return False
    return not np.array_equal(column.values, groups)


def _like(X: Any, table: Table, positions: list[int], values: Array) -> Any:
    """Return a copy of X, in its own kind of container, with ``values`` in place of the
    columns at ``positions``. ``table`` is the table of X.
    """
    if not table.library:
        if len(positions) == table.n_columns:
            return values.reshape(X.shape)
        mixed = table.container.astype(object if positions else X.dtype)
        mixed[:, positions] = values
        return mixed.reshape(X.shape)
    if table.library == "pandas":  # Its names need not be text, as narwhals expects.
        frame = table.container.copy()
        for j, column in zip(positions, values.T):
            frame.isetitem(j, column)
        return frame.iloc[:, 0].rename(X.name) if is_one_dimensional(X) else frame
    frame = nw.from_native(table.container, eager_only=True)
    frame = frame.with_columns(
        new_series(column, table.library).alias(name)
        for name, column in zip(frame[:, positions].columns, values.T)
    )
    if not is_one_dimensional(X):
        return frame.to_native()
    series = frame[:, 0].to_native()  # Arrow's is chunked, and X may not be.
    return series if type(series) is type(X) else series.combine_chunks()
