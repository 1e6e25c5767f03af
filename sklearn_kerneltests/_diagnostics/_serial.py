"""A null for independent rows, on rows that depend on their neighbours."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._inputs import between, run_starts
from .._nulls import Permutation, denies_memory
from .._runtime import Array, spans
from .._statistics import clear_autocorrelations
from ..exceptions import SerialDependenceWarning
from ._case import Case, default_kernel, measured_once

# Along a sorted measurement, a smooth effect is nearly constant over so few rows.
_LOCAL_ROWS = 12


def check_serial_dependence(case: Case) -> Warning | None:
    dependent: list[int] = []
    remedy = "Use null='auto', with the rows in time order."
    for members, sampler in case.families.items():
        if not denies_memory(sampler):
            continue
        found, by = serially_dependent(case, members), _sorted_by(case, members)
        dependent += found
        if found and by is not None and isinstance(sampler, Permutation):
            remedy = (
                f"null='auto' permutes when a variable is sorted, as "
                f"{case.names([by])} is. For a before-and-after design use MMDTest; "
                "otherwise keep the rows in time order and difference any trend."
            )
    if not dependent:
        return None
    return SerialDependenceWarning(
        f"The rows of {case.names(dependent)} are serially dependent, so permuting "
        f"them, or taking them as independent, gives too small a p-value. {remedy}"
    )


def serially_dependent(case: Case, members: Sequence[int]) -> list[int]:
    """Those of one hypothesis's variables whose memory makes permutations wrong."""
    if any(case.variables[i].is_exchangeable for i in members):
        return []  # Its likeness to its neighbours is all explained by the labels.
    by = _sorted_by(case, members)
    if case.layout.sizes or by is not None:
        return [i for i in members if i != by and _correlations(case, i, by).any()]
    # Permutations miss the null's mean by the factor 1 + 2 sum(rho_x rho_y).
    return [
        i
        for a, b in combinations(members, 2)
        if _correlations(case, b, None).any()
        and _correlations(case, a, None) @ _correlations(case, b, None) > 0.02
        for i in (a, b)
    ]


@measured_once
def _sorted_by(case: Case, members: Sequence[int]) -> int | None:
    """The sorted variable with the fewest runs, if any is sorted."""
    if case.layout.sizes:
        return None
    found = [i for i in members if case.variables[i].arrangement == "sorted"]
    return min(found, key=lambda i: len(_run_starts(case, i)), default=None)


@measured_once
def _run_starts(case: Case, i: int) -> Array:
    return run_starts(case.variables[i].values)


@measured_once
def _correlations(case: Case, i: int, by: int | None) -> Array:
    """Clear autocorrelations of variable i that the sorted one cannot explain."""
    segments, n = case.segments(i), len(case.variables[i])
    if by is not None:
        starts = _run_starts(case, by)
        segments = spans(n, _LOCAL_ROWS)
        same_rows = case.variables[i].present is case.variables[by].present is None
        if same_rows and len(starts) * _LOCAL_ROWS / 2 <= n:
            segments = between(np.append(starts, n))
    return clear_autocorrelations(default_kernel(case, i), segments)
