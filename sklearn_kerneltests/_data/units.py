"""Each row's unit: from ``groups``, or from the other levels of a dated index."""

from typing import Any

import numpy as np

from .._utils.arrays import Array, renumbered
from .calendar import CYCLES
from .columns import Column
from .dates import Dates, index_levels
from .labels import without_enum
from .table import Table, positions_of

# Levels with these names are parts of a date, and no units.
CALENDAR_NAMES = {*CYCLES, "quarter", "date", "hour", "minute", "time"}


def unit_table(
    table: Table, groups: Any, dates: Dates | None, *, is_panel: bool = False
) -> tuple[Table | None, int | None]:
    """The columns that name each row's unit, if any do; and their position in the table
    if ``groups`` is the name of one. Without ``groups``, they are the other levels of
    an index in which the ``dates`` repeat.
    """
    if isinstance(groups, str):
        if groups in getattr(table.index, "names", ()) and groups not in table.columns:
            groups = table.index.get_level_values(groups)
        else:
            (position,) = positions_of(groups, table, "groups")
            return table.take([position]), position
    if groups is not None:
        named = Table(groups, "groups", allow_1d=True, min_rows=1)
        if named.n_rows != table.n_rows:
            raise ValueError(
                f"groups has {named.n_rows} entries for {table.n_rows} rows. Pass the "
                "unit of each row, such as its subject, in the order of the rows."
            )
        return named, None
    if dates is None or getattr(table.index, "nlevels", 1) < 2:
        return None, None
    levels = index_levels(table)
    others = [
        j
        for j, name in enumerate(table.index.names)
        if j != dates.level and str(name).lower() not in CALENDAR_NAMES
    ]
    if not is_panel:
        # A level that is an id of the rows, or of their dates, is no unit.
        n_dates = len(np.unique(dates.local))
        sizes = (len(np.unique(table.index.codes[j])) for j in others)
        others = [
            j for j, size in zip(others, sizes) if max(size, n_dates) < table.n_rows
        ]
    return (levels.take(others) if others else None), None


def unit_codes(table: Table, *, allow_missing: bool) -> Array:
    """A code for each row's unit, or -1 where that is missing.

    The codes follow the units' labels, so they do not depend on the rows' order.
    Several columns name a unit together, as a subject and a trial do.
    """
    codes = np.zeros(table.n_rows, dtype=np.intp)
    missing = np.zeros(table.n_rows, dtype=bool)
    for j in range(table.n_columns):
        column = table.column(j)
        present = slice(None) if column.missing is None else ~column.missing
        of_column = np.full(table.n_rows, -1)
        of_column[present] = _codes(column)
        missing |= of_column < 0
        codes = renumbered(codes * (of_column.max() + 2) + of_column)
    if missing.any() and not allow_missing:
        raise ValueError(
            f"groups has a missing value, first at row {missing.argmax()}. Give every "
            "row its unit; with lags, also the rows that stand for gaps."
        )
    return np.where(missing, -1, codes)


def _codes(column: Column) -> Array:
    values = column.entries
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
