"""The innovations of a table, for the user to see and to pass on."""

from typing import Any

import numpy as np

from .._data.columns import contents
from .._data.dates import find_dates
from .._data.frames import library_of
from .._data.layout import Layout, rows_of_units
from .._data.readers import ReadOptions, read_layout
from .._data.table import Table, as_columns, as_container, is_one_dimensional
from .._data.time_index import as_instants, time_indexes
from .._pipeline.prewhiten import Prewhitener
from .._utils.arrays import Array
from .._utils.parallel import execution
from .._utils.validation import warn
from ..exceptions import SerialDependenceWarning


def innovations(X: Any, *, season: Any = "auto", groups: Any = None) -> Any:
    """What each column's own past, trend and seasons do not predict, on a steady scale.

    This is what ``prewhiten=True`` tests. Independent series have independent
    innovations, so they can stand for series that trend, wander or have seasons in any
    test, causal search or plot. A link that is only slow is lost.

    Parameters
    ----------
    X : array-like or data frame of shape (n_samples,) or (n_samples, n_features)
        One row for each step in time, oldest first, with NaN in the gaps. Columns of
        text, categories or dates pass through, with any trend or season that they have.
    season : "auto", None, float, str or list, default="auto"
        A period in rows, which need not be whole; "day", "week" or "year", by the dates
        in the index or in a frame's only column of dates; or a list of those. "auto"
        tries the calendar's three, and then searches the data. None looks for none.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, such as a store. No lag crosses from one unit to another.

    Returns
    -------
    array or data frame, like X
        With a standard deviation of about 1, or 0 throughout for a column that is
        constant or exactly predictable. NaN where a row is missing or lacks the past
        that its column's model uses, so pass ``nan_policy="omit"`` to a test.

    See Also
    --------
    HSICTest : Whether X and y are independent; it takes ``prewhiten=True``.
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
    table = Table(X, "X", allow_1d=True)
    layout = read_layout([table], ReadOptions("innovations", groups))
    columns = [table.column(j) for j in range(table.n_columns)]
    kinds = [contents(column) or "" for column in columns]
    dates = find_dates(table)
    numeric = [
        j
        for j, column in enumerate(columns)
        if not (column.categorical or kinds[j].startswith(("text", "dates")))
    ]
    times = [as_instants(index) for _, index in time_indexes(layout)]
    local = None
    if dates and not times and not np.isnat(dates.local).any():
        times, local = [dates.instants], dates.local
    for of_rows in times:
        _check_order(of_rows, layout)
    prewhitener = Prewhitener(layout, season, local)
    values = np.empty((table.n_rows, 0))
    if numeric:
        with execution():
            variable = table.take(numeric).read(allow_missing=True)
            values = prewhitener.apply(variable).variable.values
    return _like(X, numeric, values)


def _check_order(times: Array, layout: Layout) -> None:
    units = [slice(None)] if layout.units is None else rows_of_units(layout.units)
    if any((times[rows][1:] <= times[rows][:-1]).any() for rows in units):
        warn(
            "By their dates, the rows of X are not in time order, or repeat a time, so "
            "the row before is not the past. Sort them; and if they are several "
            "series, pass each row's unit as groups=.",
            SerialDependenceWarning,
        )


def _like(X: Any, positions: list[int], values: Array) -> Any:
    """X, with ``values`` in place of the columns at those positions."""
    library, columns = library_of(X), as_columns(X, "X")
    if library:
        frame = library.with_numbers(columns, dict(zip(positions, values.T)))
        return library.to_series(frame, X) if is_one_dimensional(X) else frame
    if not positions:
        return X.copy()
    if len(positions) < columns.shape[1]:
        mixed = columns.astype(object)
        mixed[:, positions] = values
        values = mixed
    return values.reshape(X.shape)
