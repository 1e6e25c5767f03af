"""Undated pandas objects that have the same labels in different orders."""

from itertools import combinations
from typing import Any

from ...exceptions import SerialDependenceWarning
from .finished_test import FinishedTest


def check_alignment(test: FinishedTest) -> Warning | None:
    """Dated inputs were aligned when read, but ``groups`` goes with X's rows."""
    for (a, left), (b, right) in combinations(test.layout.indexes.items(), 2):
        is_open = test.layout.dates is None or (a, b) == ("X", "groups")
        if is_open and _is_reordering(left, right):
            return SerialDependenceWarning(
                f"{a} and {b} have the same index in different orders, and rows are "
                f"paired by position. Use {b}.loc[{a}.index] to pair them by label."
            )
    return None


def _is_reordering(left: Any, right: Any) -> bool:
    """``equals`` is quick, but also tells the same labels in two types apart."""
    may_be = left.is_unique and not left.equals(right)
    return may_be and set(left) == set(right) and list(left) != list(right)
