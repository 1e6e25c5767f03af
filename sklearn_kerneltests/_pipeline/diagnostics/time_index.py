"""What a pandas index shows: rows out of order, misaligned, or with dates left out."""

from collections.abc import Iterator
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from ..._constants import thresholds
from ..._data.layout import Design, rows_of_units
from ..._data.time_index import (
    as_instants,
    as_times,
    is_time_index,
    series_indexes,
    time_indexes,
)
from ..._utils.arrays import Array
from ...exceptions import SerialDependenceWarning
from .finished_test import FinishedTest
from .panel import sign_in_index


def check_time_order(test: FinishedTest) -> Warning | None:
    for name, index in _ordered_series(test):
        if not is_time_index(index) or index.is_monotonic_increasing:
            continue
        if not index.is_monotonic_decreasing:
            cause = "not in time order, which hides their autocorrelation"
            if test.layout.units is not None:
                cause = "not in time order within each unit, which lags rely on"
        elif test.plan.question.scan.is_directed or test.layout.design is Design.PAST:
            cause = "in reverse time order, newest first, which flips each lag's sign"
        else:
            continue
        return SerialDependenceWarning(
            f"By its index, the rows of {name} are {cause}. Use sort_index()."
        )
    return None


def _ordered_series(test: FinishedTest) -> Iterator[tuple[str, Any]]:
    """The index of each run of rows whose order matters."""
    units = test.layout.indexed_units
    if units is None:
        if not sign_in_index(test):  # Sorting a panel would not help.
            yield from series_indexes(test.layout)
    elif test.plan.counts_steps or test.specification.prewhiten:
        by_unit = rows_of_units(units)
        for name, index in time_indexes(test.layout):
            if len(index) == len(units):
                yield from ((name, index[rows]) for rows in by_unit)


def check_alignment(test: FinishedTest) -> Warning | None:
    of_units = test.layout.index_of_units
    for name, index in test.layout.indexes.items():
        if of_units is not None and _is_reordering(index, of_units):
            return SerialDependenceWarning(
                f"{name} and groups have the same index in different orders, and rows "
                f"are paired by position. Use groups.loc[{name}.index]."
            )
    for (a, left), (b, right) in combinations(test.layout.indexes.items(), 2):
        if _is_reordering(left, right):
            return SerialDependenceWarning(
                f"{a} and {b} have the same index in different orders, and rows are "
                f"paired by position. Use {b}.loc[{a}.index] to pair them by label."
            )
        if not (is_time_index(left) and is_time_index(right)):
            continue
        # An offset is a lag that was made by hand, which would add to those under test.
        if not _keep_pace(left, right) or (
            test.plan.counts_steps and _are_offset(left, right)
        ):
            return SerialDependenceWarning(
                f"{a} and {b} have different dates, and rows are paired by position. "
                f"Align them with {a}, {b} = {a}.align({b}, axis=0), and pass "
                "nan_policy='omit' for the dates that only one of them has."
            )
    return None


def _keep_pace(left: Any, right: Any) -> bool:
    """Whether two time indexes are the same but for an offset."""
    a, b = as_times(left), as_times(right)
    if a.dtype.kind != b.dtype.kind or left.hasnans or right.hasnans:
        return True  # There is nothing to compare.
    if left.equals(right) or _differ_by_rows(a, b) or _differ_by_rows(b, a):
        return True
    a, b = _on_one_clock(left, right)
    # The start of a month and its end are not always equally far apart.
    return bool(2 * np.ptp(b - a) <= np.median(np.abs(np.diff(a))))


def _are_offset(left: Any, right: Any) -> bool:
    """Whether most dates of one are a whole step or more from those of the other."""
    a, b = _on_one_clock(left, right)
    if a.dtype.kind != b.dtype.kind:
        return False
    # A month's end is nearly a step from its start, and is the same month.
    rises = a[1:] > a[:-1]
    return any(
        2 * (rises & (u[:-1] >= v[1:])).sum() > len(a) for u, v in [(a, b), (b, a)]
    )


def _on_one_clock(left: Any, right: Any) -> list[Array]:
    """UTC if both have a time zone, and otherwise the local one."""
    are_zoned = all(getattr(index, "tz", None) is not None for index in (left, right))
    return list(map(as_instants if are_zoned else as_times, (left, right)))


def _differ_by_rows(a: Any, b: Any) -> bool:
    """Whether they are ``t[:-k]`` and ``t[k:]`` of one index, however uneven."""
    (starts,) = np.nonzero(a[1:] == b[0])
    return bool(len(starts)) and np.array_equal(a[starts[0] + 1 :], b[: -starts[0] - 1])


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


def check_missing_dates(test: FinishedTest) -> Warning | None:
    """Where dates were left out of a series, a lag in rows is no lag in time."""
    units = test.layout.indexed_units
    if not test.plan.counts_steps or (units is None and sign_in_index(test)):
        return None
    for name, index in time_indexes(test.layout):
        if index.hasnans:
            continue
        times = as_times(index)
        if units is not None and len(units) != len(times):
            continue
        fraction = _fraction_of_long_steps(as_instants(index).astype("i8"), units)
        if fraction > thresholds.MAX_MISSING_DATES and times.dtype.kind == "M":
            fraction = min(
                fraction, _fraction_of_long_steps(_working_steps(times), units)
            )
        if fraction > thresholds.MAX_MISSING_DATES:
            return SerialDependenceWarning(
                f"The index of {name} has holes: {fraction:.0%} of its steps are "
                "longer than usual. Lags count rows, so they are not lags in time. Put "
                "the missing dates back as NaN, with asfreq() or reindex(), and pass "
                "nan_policy='omit'."
            )
    return None


def _fraction_of_long_steps(positions: Array, units: Array | None) -> float:
    if units is None:
        units = np.zeros(len(positions))
    order = np.lexsort([positions, units])
    steps = np.diff(positions[order])[np.diff(units[order]) == 0]
    steps = steps[steps > 0]
    if not len(steps):
        return 0.0
    # The lower quartile is still one step when half of the dates are missing. Months
    # differ by a tenth, which is well within the margin.
    return float(np.mean(steps > 1.5 * np.quantile(steps, 0.25, method="lower")))


def _working_steps(times: Array) -> Array:
    """Positions in a calendar of only the weekdays and times of day that occur."""
    days = times.astype("M8[D]")
    slots, slot = np.unique(times - days, return_inverse=True)
    if 2 * len(slots) > len(times):  # The times of day do not recur.
        return times.astype("i8")
    weekdays = np.bincount((days.astype("i8") + 3) % 7, minlength=7)  # From Monday.
    # A few rows on a Saturday do not make it a working day.
    is_working = (4 * weekdays > weekdays.max()).tolist()
    return np.busday_count(days.min(), days, weekmask=is_working) * len(slots) + slot
