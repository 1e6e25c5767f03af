"""One column that drifts, among others that hide it from the checks on all together."""

from .._nulls import denies_memory
from .._statistics import cosine_power
from ..exceptions import LowPowerWarning, NonStationarityWarning
from ._case import Case, listed, power_in_time
from ._drift import changes_level, check_drift, drifts
from ._low_power import check_low_power


def check_single_columns(case: Case) -> Warning | None:
    plan = case.plan
    if not plan.columns or case.layout.units is not None:
        return None
    if denies_memory(plan.nulls[0]):
        return None
    drifting, changing = [], []
    for j, (column, *_) in plan.columns.items():
        name, kernel = (
            f"column {case.variables[0].columns[j]!r}",
            column.build_default(),
        )
        for rows in case.segments(0):
            power = cosine_power(kernel, rows)
            drifting += [name] * drifts(power)
            changing += [name] * changes_level(power)
    # One stationary series is enough for a test of independence to hold.
    if not (drifting or changing) or not (
        case.layout.sizes or drifts(power_in_time(case, 1, 0))
    ):
        return None
    if drifting and not check_drift(case):
        return NonStationarityWarning(
            f"In X, {listed(drifting)} drifts or trends, so the p-value may be far "
            "off. Drop ids and dates, and test the differences of other such columns. "
            "If the rows are independent and were sorted, shuffle them."
        )
    if (
        drifting
        or case.rejects
        or plan.chosen_null is not None
        or check_low_power(case)
    ):
        return None
    return LowPowerWarning(
        "The test did not reject, but could miss a large effect. In X, "
        f"{listed(changing)} has a step or a ramp, which the null took for memory. If "
        "the rows are independent apart from that, use null='permutation'. To monitor "
        "new rows against a reference, use DriftDetector."
    )
