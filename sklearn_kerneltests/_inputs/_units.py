"""``groups``: which unit, such as a subject or a store, each row belongs to."""

from typing import Any

import numpy as np

from .._runtime import Array
from ._columns import Column
from ._labels import without_enum
from ._table import Table


def read_units(groups: Any, n_rows: int, *, allow_missing: bool) -> tuple[Array, Any]:
    """A code for each row's unit, or -1 where that is missing; and the pandas index.

    The codes follow the units' labels, so they do not depend on the rows' order.
    Several columns name a unit together, as a subject and a trial do.
    """
    if isinstance(groups, str):
        raise TypeError(
            f"groups must hold each row's unit; got the name {groups!r}. Pass the "
            f"column itself, as in groups=frame[{groups!r}]."
        )
    table = Table(groups, "groups", allow_1d=True, min_rows=1)
    if table.n_rows != n_rows:
        raise ValueError(
            f"groups has {table.n_rows} entries for {n_rows} rows. Pass the unit of "
            "each row, such as its subject, in the order of the rows."
        )
    codes = np.zeros(n_rows, dtype=np.intp)
    missing = np.zeros(n_rows, dtype=bool)
    for j in range(table.n_columns):
        column = table.column(j)
        present = slice(None) if column.missing is None else ~column.missing
        own = np.full(n_rows, -1)
        own[present] = _codes(column)
        missing |= own < 0
        codes = renumbered(codes * (own.max() + 2) + own)
    if missing.any() and not allow_missing:
        raise ValueError(
            f"groups has a missing value, first at row {missing.argmax()}. Give every "
            "row its unit; with lags, also the rows that stand for gaps."
        )
    return np.where(missing, -1, codes), table.index


def renumbered(codes: Array) -> Array:
    """The same classes as 0, 1, 2 and so on."""
    return np.unique(codes, return_inverse=True)[1]


def rows_of_units(units: Array) -> list[Array]:
    """Each unit's rows, in their order."""
    return np.split(np.argsort(units, kind="stable"), np.bincount(units).cumsum()[:-1])


def _codes(column: Column) -> Array:
    values = column.values if column.levels is None else column.levels[column.values]
    if values.dtype != object:
        return renumbered(values)
    labels = list(map(without_enum, values.tolist()))
    try:
        distinct = set(labels)
    except TypeError as error:
        raise TypeError(
            f"groups holds lists or arrays ({error}). Pass one label for each row."
        ) from None
    try:
        ordered = sorted(distinct)
    except TypeError:  # Labels of several types.
        ordered = sorted(distinct, key=repr)
    places = {label: place for place, label in enumerate(ordered)}
    return np.array([places[label] for label in labels], dtype=np.intp)
