"""Rows that depend on their neighbours, in a way that the test is not made for."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..._constants import thresholds
from ..._data.row_order import run_starts
from ..._nulls.permutation import Permutation
from ..._nulls.sampler import assumes_independence
from ..._scans.lags import LagScan
from ..._time_series.autocorrelation import significant_autocorrelations
from ..._utils.arrays import Array, chunks, slices_of
from ..._utils.caching import memoised
from ...exceptions import KernelTestWarning, SerialDependenceWarning
from .finished_test import FinishedTest, default_kernel


def check_serial_dependence(test: FinishedTest) -> Warning | None:
    dependent: list[int] = []
    remedy = "Use null='auto', with the rows in time order."
    for members, sampler in test.families.items():
        if not assumes_independence(sampler):
            continue
        found, by = serially_dependent(test, members), _sorted_by(test, members)
        dependent += found
        if found and by is not None and isinstance(sampler, Permutation):
            remedy = (
                f"null='auto' permutes when a variable is sorted, as "
                f"{test.names([by])} is. For a before-and-after design use MMDTest; "
                "otherwise keep the rows in time order and test their innovations."
            )
    if not dependent:
        return None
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
    if any(test.variables[i].is_exchangeable for i in members):
        return []  # The labels explain all of its autocorrelation.
    by = _sorted_by(test, members)
    if test.layout.sizes or by is not None:
        return [i for i in members if i != by and _correlations(test, i, by).any()]
    # Permutations miss the null's mean by the factor 1 + 2 sum(rho_x rho_y).
    return [
        i
        for a, b in combinations(members, 2)
        if _correlations(test, b, None).any()
        and _correlations(test, a, None) @ _correlations(test, b, None) > 0.02
        for i in (a, b)
    ]


@memoised
def _sorted_by(test: FinishedTest, members: Sequence[int]) -> int | None:
    """The sorted variable with the fewest runs, if any is sorted."""
    if test.layout.compares_samples:
        return None
    found = [i for i in members if test.variables[i].arrangement == "sorted"]
    return min(found, key=lambda i: len(_runs_of(test, i)), default=None)


@memoised
def _runs_of(test: FinishedTest, i: int) -> Array:
    return run_starts(test.variables[i].values)


@memoised
def _correlations(test: FinishedTest, i: int, by: int | None) -> Array:
    """Significant autocorrelations of variable i, beyond the sorted one's effect."""
    segments, n = test.segments(i), len(test.variables[i])
    if by is not None:
        starts = _runs_of(test, by)
        segments = chunks(n, thresholds.LOCAL_ROWS)
        same_rows = test.variables[i].present is test.variables[by].present is None
        if same_rows and len(starts) * thresholds.LOCAL_ROWS / 2 <= n:
            segments = slices_of(np.diff(starts, append=n))
    return significant_autocorrelations(default_kernel(test, i), segments)
