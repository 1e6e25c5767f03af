"""Inputs whose indexes say that their rows do not belong together."""

from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from .._inputs import as_instants, as_times, is_time_index
from ..exceptions import SerialDependenceWarning
from ._case import Case


def check_alignment(case: Case) -> Warning | None:
    of_units = case.layout.index_of_units
    for name, index in case.layout.indexes.items():
        if of_units is not None and _is_reordering(index, of_units):
            return SerialDependenceWarning(
                f"{name} and groups have the same index in different orders, and rows "
                f"are paired by position. Use groups.loc[{name}.index]."
            )
    for (a, left), (b, right) in combinations(case.layout.indexes.items(), 2):
        if _is_reordering(left, right):
            return SerialDependenceWarning(
                f"{a} and {b} have the same index in different orders, and rows are "
                f"paired by position. Use {b}.loc[{a}.index] to pair them by label."
            )
        if is_time_index(left) and is_time_index(right) and not _keep_pace(left, right):
            return SerialDependenceWarning(
                f"{a} and {b} have different dates, and rows are paired by position. "
                f"Align them with {a}, {b} = {a}.align({b}, axis=0), and pass "
                "nan_policy='omit' for the dates that only one of them has."
            )
    return None


def _keep_pace(left: Any, right: Any) -> bool:
    """Whether two time indexes are the same but for an offset, which is deliberate."""
    a, b = as_times(left), as_times(right)
    if a.dtype.kind != b.dtype.kind or left.hasnans or right.hasnans:
        return True  # There is nothing to compare.
    if left.equals(right) or _differ_by_rows(a, b) or _differ_by_rows(b, a):
        return True
    if getattr(left, "tz", None) is not None and getattr(right, "tz", None) is not None:
        a, b = as_instants(left), as_instants(right)
    # The start of a month and its end are not always equally far apart.
    return bool(2 * np.ptp(b - a) <= np.median(np.abs(np.diff(a))))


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
