"""Runs the checks."""

from .._runtime import warn
from .._steps import Decision, Plan
from ._alignment import check_alignment
from ._case import Case
from ._drift import check_drift
from ._fixed_cycle import check_fixed_cycle
from ._given import (
    check_determined,
    check_drifting_past,
    check_interleaved_cells,
    check_misfit,
    check_rows_for_given,
)
from ._holes import check_holes
from ._low_power import check_low_power
from ._panel import check_panel
from ._resolution import check_resolution, check_window
from ._serial import check_serial_dependence
from ._short import check_short_samples
from ._single_columns import check_single_columns
from ._spellings import check_spellings
from ._time_order import check_time_order
from ._unique_rows import check_unique_rows

_CHECKS = (
    check_determined,
    check_rows_for_given,
    check_misfit,
    check_interleaved_cells,
    check_drifting_past,
    check_panel,
    check_time_order,
    check_alignment,
    check_holes,
    check_unique_rows,
    check_spellings,
    check_drift,
    check_fixed_cycle,
    check_serial_dependence,
    check_short_samples,
    check_resolution,
    check_window,
    check_low_power,
    check_single_columns,
)


def diagnose(plan: Plan, decision: Decision, warned: set[str] | None = None) -> None:
    """Warn of whatever in the data or the plan makes the decision doubtful.

    The checks named in ``warned`` are skipped, and those that warn are added to it.
    """
    case, warned = Case(plan, decision), set() if warned is None else warned
    for check in _CHECKS:
        warning = None if check.__name__ in warned else check(case)
        if warning is not None:
            warned.add(check.__name__)
            warn(str(warning), type(warning))
