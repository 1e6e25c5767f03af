"""A test that did not reject, and could have missed a large effect.

Mostly it has seen that effect, which is the rule in ``inconclusive.py``. But a test of
several samples may average away a difference.
"""

from ..._report.words import column_in_words, joined
from ...exceptions import LowPowerWarning
from ..effects import column_shifts
from .finished_test import FinishedTest
from .inconclusive import hidden_effect


def check_low_power(test: FinishedTest) -> Warning | None:
    if test.plan.alpha is None:
        return None
    found = None if test.undecided else hidden_effect(test)
    if not (found or test.rejects):
        found = _blind_by_dilution(test)
    if not found:
        return None
    is_part = test.rejects or (test.specification.part_weight or 1) < 1
    subject = "Part of the test" if is_part else "The test did not reject, but"
    return LowPowerWarning(f"{subject} is inconclusive. {found}")


def _blind_by_dilution(test: FinishedTest) -> str | None:
    """The cause, if the mean over the samples hid one beyond the tolerance."""
    plan = test.plan
    if not (plan.tolerance and plan.alpha and len(test.layout.sizes) > 2):
        return None
    n_columns = max(int(test.variables[0].varies.sum()), 1)
    names = [
        column_in_words(test.variables[0].columns[j])
        for j, (low, _) in column_shifts(plan, plan.alpha / n_columns).items()
        if low > plan.tolerance
    ]
    if not names:
        return None
    return (
        f"The difference in {joined(names)} is beyond the tolerance, but the test "
        "takes the mean over the samples. Test them two at a time."
    )
