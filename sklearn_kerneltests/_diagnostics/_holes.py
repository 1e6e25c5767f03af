"""Dates that were left out of a series, so that a lag in rows is no lag in time."""

import numpy as np

from .._inputs import as_instants, as_times, time_indexes
from .._runtime import Array
from ..exceptions import SerialDependenceWarning
from ._case import Case
from ._panel import sign_in_index

# The share of the steps that may be longer than usual. Public holidays make up to about
# 4% of the steps between business days.
_MOST_HOLES = 0.05


def check_holes(case: Case) -> Warning | None:
    units = case.layout.indexed_units
    if not case.plan.question.counts_steps or (units is None and sign_in_index(case)):
        return None
    for name, index in time_indexes(case.layout):
        if index.hasnans:
            continue
        times = as_times(index)
        if units is not None and len(units) != len(times):
            continue
        share = _share_of_holes(as_instants(index).astype("i8"), units)
        if share > _MOST_HOLES and times.dtype.kind == "M":
            share = min(share, _share_of_holes(_working_steps(times), units))
        if share > _MOST_HOLES:
            return SerialDependenceWarning(
                f"The index of {name} has holes: {share:.0%} of its steps are longer "
                "than usual. Lags count rows, so they are not lags in time. Put the "
                "missing dates back as NaN, with asfreq() or reindex(), and pass "
                "nan_policy='omit'."
            )
    return None


def _share_of_holes(positions: Array, units: Array | None) -> float:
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
