"""A pandas index that shows the rows to be out of order."""

from typing import Any

from ..exceptions import SerialDependenceWarning
from ._case import Case

_TIME_INDEXES = ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex")


def check_time_order(case: Case) -> Warning | None:
    layout = case.layout
    for name, index in layout.indexes.items():
        if type(index).__name__ not in _TIME_INDEXES:
            continue
        series = [index]
        if layout.order is not None:
            series = [index[layout.order[rows]] for rows in layout.segments]
        unsorted = [own for own in series if not own.is_monotonic_increasing]
        if not all(own.is_monotonic_decreasing for own in unsorted):
            cause = "not in time order, which hides their memory from the null"
        elif unsorted and case.plan.question.directed:
            cause = "in reverse time order, newest first, which flips each lag's sign"
        else:
            continue
        return SerialDependenceWarning(
            f"By its index, the rows of {name} are {cause}. Use sort_index()."
        )
    if len(layout.indexes) == 2 and _is_reordering(*layout.indexes.values()):
        return SerialDependenceWarning(
            "X and y have the same index in different orders, and rows are paired by "
            "position. Use y.loc[X.index] to pair them by label."
        )
    return None


def _is_reordering(left: Any, right: Any) -> bool:
    # pandas cannot look up one kind of index in another, and they hold other labels.
    if left.nlevels != right.nlevels or _time_kind(left) != _time_kind(right):
        return False
    if left.equals(right) or not left.is_unique:
        return False
    return bool(left.isin(right).all())


def _time_kind(index: Any) -> Any:
    name = type(index).__name__
    return index.dtype if name == "PeriodIndex" else name in _TIME_INDEXES and name
