"""The last step: every check, in the order in which their warnings are given."""

from ..._utils.validation import warn
from .alignment import check_alignment
from .blind_spots import check_low_power
from .conditional import check_determined, check_misfit, check_rows_for_given
from .finished_test import FinishedTest
from .labels import check_spellings, check_unique_rows
from .panel import check_panel
from .sample_size import check_resolution, check_short_samples, check_window
from .serial_dependence import check_own_past, check_serial_dependence
from .stationarity import check_trend, check_undecided

_CHECKS = (
    check_determined,
    check_rows_for_given,
    check_misfit,
    check_panel,
    check_alignment,
    check_unique_rows,
    check_spellings,
    check_trend,
    check_undecided,
    check_serial_dependence,
    check_own_past,
    check_short_samples,
    check_resolution,
    check_window,
    check_low_power,
)


def diagnose(test: FinishedTest, warned: set[str] | None = None) -> None:
    """Warn of whatever in the data or the plan makes the decision doubtful.

    The checks named in ``warned`` are skipped, and those that warn are added to it.
    """
    warned = set() if warned is None else warned
    for check in _CHECKS:
        warning = None if check.__name__ in warned else check(test)
        if warning is not None:
            warned.add(check.__name__)
            warn(str(warning), type(warning))
