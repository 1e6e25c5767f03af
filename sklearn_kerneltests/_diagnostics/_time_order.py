"""A pandas index that shows the rows to be out of order."""

from numbers import Real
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
    left, right = left.to_flat_index(), right.to_flat_index()
    if left.dtype != right.dtype:
        # pandas fails to look up some kinds of index in others, but never objects.
        if not _may_be_equal(left[0], right[0]):
            return False
        left, right = left.astype(object), right.astype(object)
    return left.is_unique and not left.equals(right) and bool(left.isin(right).all())


def _may_be_equal(a: Any, b: Any) -> bool:
    return any(
        isinstance(a, kind) and isinstance(b, kind) for kind in (type(a), type(b), Real)
    )
