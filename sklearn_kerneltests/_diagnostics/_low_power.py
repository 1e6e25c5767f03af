"""A test that did not reject, and had a blind spot that could hide a large effect."""

from ..exceptions import LowPowerWarning
from ._blind_in_columns import blind_by_labels, blind_by_scale
from ._blind_in_time import blind_by_memory
from ._case import Case


def check_low_power(case: Case) -> Warning | None:
    if case.plan.alpha is None or case.rejects:
        return None
    spots = [blind_by_memory(case)]
    for kernel in case.plan.kernels:
        if kernel.has_default_bandwidth and len(kernel.variable.columns) > 1:
            spots += [blind_by_scale(kernel), blind_by_labels(kernel)]
    found = [spot for spot in spots if spot][:3]
    if not found:
        return None
    if any(spots[1:]) and case.plan.question.may_adapt and case.plan.shares is None:
        found.append("Or use kernel='adaptive', which takes the table as it is.")
    return LowPowerWarning(
        f"The test did not reject, but could miss a large effect. {' '.join(found)}"
    )
