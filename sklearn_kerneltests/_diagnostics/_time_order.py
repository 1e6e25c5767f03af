"""A pandas index that shows the rows to be out of time order."""

from collections.abc import Iterator
from typing import Any

from .._inputs import is_time_index, rows_of_units, series_indexes, time_indexes
from ..exceptions import SerialDependenceWarning
from ._case import Case
from ._panel import sign_in_index


def check_time_order(case: Case) -> Warning | None:
    for name, index in _ordered_series(case):
        if not is_time_index(index) or index.is_monotonic_increasing:
            continue
        if not index.is_monotonic_decreasing:
            cause = "not in time order, which hides their memory from the null"
            if case.layout.units is not None:
                cause = "not in time order within each unit, which lags rely on"
        elif case.plan.question.directed:
            cause = "in reverse time order, newest first, which flips each lag's sign"
        else:
            continue
        return SerialDependenceWarning(
            f"By its index, the rows of {name} are {cause}. Use sort_index()."
        )
    return None


def _ordered_series(case: Case) -> Iterator[tuple[str, Any]]:
    """The index of each run of rows whose order matters."""
    units = case.layout.indexed_units
    if units is None:
        if not sign_in_index(case):  # Sorting a panel would not help.
            yield from series_indexes(case.layout)
    elif case.plan.question.counts_steps:
        by_unit = rows_of_units(units)
        for name, index in time_indexes(case.layout):
            if len(index) == len(units):
                yield from ((name, index[rows]) for rows in by_unit)
