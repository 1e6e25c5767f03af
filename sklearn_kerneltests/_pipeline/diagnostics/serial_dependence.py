"""Rows that depend on their neighbours, in a way that the test is not made for."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..._nulls.lags import LagScan
from ..._nulls.samplers import assumes_independence
from ..._time.autocorrelation import significant_autocorrelations
from ..._time.designs import widening
from ..._utils.arrays import Array
from ..._utils.caching import memoised
from ...exceptions import KernelTestWarning, SerialDependenceWarning
from ..choose_null import design_of
from .finished_test import FinishedTest, default_kernel

#: Permutations that were asked for get a warning if their null is so much too narrow.
TOO_NARROW = 2.5


def check_serial_dependence(test: FinishedTest) -> Warning | None:
    dependent = [
        i
        for members, sampler in test.families.items()
        if assumes_independence(sampler)
        for i in serially_dependent(test, members)
    ]
    if not dependent:
        return None
    remedy = "Use null='auto'." if test.plan.chosen_null else "Use longer samples."
    return SerialDependenceWarning(
        f"The rows of {test.names(dependent)} are serially dependent, so permuting "
        f"them, or taking them as independent, gives too small a p-value. {remedy}"
    )


def check_own_past(test: FinishedTest) -> Warning | None:
    """A series is related to itself at shift 0, which is then one of the draws."""
    series = test.data.series
    if series is None or not isinstance(test.plan.question.scan, LagScan):
        return None
    if len(series.variables) != 2:
        return None
    x, y = (variable.values for variable in series.variables)
    if not (
        np.array_equal(x[:2], y[:2], equal_nan=True)
        and np.array_equal(x, y, equal_nan=True)
    ):
        return None
    return KernelTestWarning(
        f"{test.names([0, 1])} are the same series, so the p-value says nothing of its "
        "lags. To test a series against its own past, use SerialIndependenceTest."
    )


def serially_dependent(test: FinishedTest, members: Sequence[int]) -> list[int]:
    """Those of one hypothesis's variables whose autocorrelation spoils permutations."""
    if test.layout.sizes:
        return [i for i in members if _correlations(test, i).any()]
    if test.plan.chosen_null is None:  # The choice of the null has seen to it.
        return []
    if design := design_of([test.variables[i] for i in members]):
        return [
            i
            for i in members
            if test.variables[i] is not design
            and widening(design, test.variables[i]) > TOO_NARROW
        ]
    # Permutations miss the null's mean by the factor 1 + 2 sum(rho_x rho_y).
    return [
        i
        for a, b in combinations(members, 2)
        if _correlations(test, b).any()
        and _correlations(test, a) @ _correlations(test, b) > 0.02
        for i in (a, b)
    ]


@memoised
def _correlations(test: FinishedTest, i: int) -> Array:
    return significant_autocorrelations(default_kernel(test, i), test.segments(i))
