"""Series that drift or trend, for which no null here is right."""

from collections.abc import Sequence

from .._nulls import Permutation
from .._statistics import drift_share
from ..exceptions import NonStationarityWarning
from ._case import Case, default_kernel, measured_once
from ._serial import serially_dependent

# Shares of a series' variation in its three slowest oscillations, where a random walk
# has about 0.6. Lower catches more walks, and warns more often on stationary series
# with long memory (benchmarks/constants.py rates).
_SOME_DRIFT, _CLEAR_DRIFT = 0.17, 0.35
# In fewer rows, any series has a large share there.
_FEW_ROWS = 20


def check_drift(case: Case) -> Warning | None:
    drifting: list[int] = []
    for members, sampler in case.families.items():
        # Independent rows that were sorted look like a trend, and may be permuted.
        if isinstance(sampler, Permutation) and not serially_dependent(case, members):
            continue
        drifting += _drifting(case, members)
    if not drifting:
        return None
    return NonStationarityWarning(
        f"The rows of {case.names(drifting)} look non-stationary: they drift or "
        "trend, and the p-value may be far off. Test their differences (returns, not "
        "prices), or remove the trend first. If they are independent rows that were "
        "sorted, shuffle them."
    )


def _drifting(case: Case, members: Sequence[int]) -> list[int]:
    """Those of one hypothesis's variables that drift, if enough do to spoil it."""
    # One stationary series is enough for a test of independence to hold.
    needed = 1 if case.layout.sizes else 2
    # Classes in one run each are a design, not a drift.
    unseen = [i for i in members if not _is_sorted_labels(case, i)]
    found: list[int] = []
    while unseen and len(found) + len(unseen) >= needed:
        i = unseen.pop()  # The last first, since a target is in every hypothesis.
        if _drift(case, i) > _SOME_DRIFT:
            found.insert(0, i)
    if len(found) >= needed and max(_drift(case, i) for i in found) > _CLEAR_DRIFT:
        return found
    return []


def _is_sorted_labels(case: Case, i: int) -> bool:
    variable = case.variables[i]
    are_labels = bool(variable.is_label.all()) and not case.layout.sizes
    return are_labels and variable.arrangement == "sorted"


@measured_once
def _drift(case: Case, i: int) -> float:
    """The share of slow oscillations, less what a short memory would give."""
    shares = [
        drift_share(default_kernel(case, i), segment) - 7 / rows
        for segment in case.layout.segments
        if (rows := segment.stop - segment.start) >= _FEW_ROWS
    ]
    return max(shares, default=0.0)
