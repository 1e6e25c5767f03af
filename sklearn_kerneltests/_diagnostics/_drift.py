"""Series that drift or trend, for which no null here is right."""

from collections.abc import Sequence

from .._nulls import denies_memory
from .._runtime import Array
from .._statistics import drift_share
from ..exceptions import NonStationarityWarning
from ._case import Case, default_kernel, measured_once, power_in_time
from ._serial import serially_dependent

# Shares of a series' variation in its three slowest oscillations, where a random walk
# has about 0.6. Lower catches more walks, and warns more often on stationary series
# with long memory (benchmarks/constants.py rates).
_SOME_DRIFT, _CLEAR_DRIFT = 0.17, 0.35
# One column has a step or a ramp if its share there is above _STEP_SHARE, and those
# oscillations have _STEP_RATIO times the power of faster ones. Lower warns of smaller
# changes, and more often of a long memory (benchmarks/tables.py alarms).
_STEP_SHARE, _STEP_RATIO = 0.06, 25
# In fewer rows, any series has a large share there; and among many columns, one will.
_FEW_ROWS, _FEW_ROWS_OF_A_COLUMN = 20, 30
# A short memory gives a share of about this much over the rows.
_CHANCE_SHARE = 7


def check_drift(case: Case) -> Warning | None:
    if case.layout.units is not None:  # Within a unit, the rows may do anything.
        return None
    drifting: list[int] = []
    for members, sampler in case.families.items():
        # Independent rows that were sorted look like a trend, and may be permuted.
        if denies_memory(sampler) and not serially_dependent(case, members):
            continue
        drifting += _drifting(case, members)
    if not drifting:
        return None
    return NonStationarityWarning(
        f"The rows of {case.names(drifting)} look non-stationary: they drift or "
        "trend, and the p-value may be far off. Test their differences (returns, not "
        "prices), or remove the trend first. If they are independent rows that were "
        "sorted, shuffle them, or use null=Rotation(memory='none')."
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
    largest = 0.0
    for k, segment in enumerate(case.segments(i)):
        rows = segment.stop - segment.start
        if rows < _FEW_ROWS:
            continue
        share = drift_share(default_kernel(case, i), segment) - _CHANCE_SHARE / rows
        # That was measured on a few rows, among which a fast cycle can look like a slow
        # wave. So a large share is confirmed on all of them.
        if (
            share <= _SOME_DRIFT
            or 2 * power_in_time(case, i, k)[1:4].sum() > _SOME_DRIFT
        ):
            largest = max(largest, share)
    return largest


def drifts(power: Array) -> bool:
    """From the share of one column's variation in each cosine."""
    return len(power) >= _FEW_ROWS_OF_A_COLUMN and _slow_share(power) > _CLEAR_DRIFT


def changes_level(power: Array) -> bool:
    """The same for a step or a ramp in noise."""
    if len(power) < _FEW_ROWS_OF_A_COLUMN or _slow_share(power) <= _STEP_SHARE:
        return False
    return is_slow(power, _STEP_RATIO)


def is_slow(power: Array, ratio: float) -> bool:
    """Whether cosines 1 to 4 have that many times the power of cosines 16 to 47."""
    return bool(power[1:5].mean() > ratio * power[16:48].mean())


def _slow_share(power: Array) -> float:
    return float(power[1:4].sum() - _CHANCE_SHARE / len(power))
