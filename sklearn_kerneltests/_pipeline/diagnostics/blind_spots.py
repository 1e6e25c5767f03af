"""A test that did not reject, and could have missed a large effect.

Mostly it has seen that effect, which is the rule in ``inconclusive.py``. But one kernel
on several columns may see nothing of some of them.
"""

import numpy as np

from ..._constants import thresholds
from ..._kernels.bound_kernel import BoundKernel
from ..._report.words import column_in_words, joined
from ..._utils.arrays import Array
from ...exceptions import LowPowerWarning
from ..effects import column_shifts
from ..plan import KernelSearch
from .finished_test import FinishedTest
from .inconclusive import hidden_effect


def check_low_power(test: FinishedTest) -> Warning | None:
    if test.plan.alpha is None:
        return None
    spots = [] if test.rejects else _blind_spots(test)
    found = " ".join(filter(None, [hidden_effect(test), *spots]))
    if not found:
        return None
    is_part = test.rejects or (test.specification.part_weight or 1) < 1
    subject = "Part of the test" if is_part else "The test did not reject, but"
    return LowPowerWarning(f"{subject} is inconclusive. {found}")


def _blind_spots(test: FinishedTest) -> list[str]:
    spots = [_blind_by_gaps(test), _blind_by_dilution(test)]
    for kernel in test.plan.kernels:
        if kernel.has_default_bandwidth and len(kernel.variable.columns) > 1:
            spots += [_blind_by_scale(kernel), _blind_by_labels(kernel)]
    found = [spot for spot in spots if spot][:3]
    is_adaptive = test.plan.search is KernelSearch.ADAPTIVE
    if found and test.plan.question.may_adapt and not is_adaptive:
        found.append("With kernel='adaptive', the test takes the table as it is.")
    return found


def _blind_by_gaps(test: FinishedTest) -> str | None:
    """The cause, if some columns' gaps took most of a sample's rows from the others."""
    for size, (n_passed, shares) in zip(test.layout.sizes, test.data.missing or ()):
        if size < thresholds.FEW_COMPLETE * n_passed * (1 - shares.min()):
            worst = column_in_words(test.variables[0].columns[shares.argmax()])
            return (
                f"Missing values, most of all in {worst}, leave a sample {size:,} of "
                f"its {n_passed:,} rows, since one kernel needs complete ones."
            )
    return None


def _blind_by_scale(kernel: BoundKernel) -> str | None:
    """The cause and the remedy, if one column drowns others."""
    variable = kernel.variable
    points = variable.standardised[0]
    if points.shape[1] < 2:
        return None
    spreads = points[:: points.size // 2**23 + 1].std(axis=0)
    drowned = _drowned(spreads)
    if drowned.any():  # Heavy tails have a wide spread that the bandwidth ignores.
        low, high = np.quantile(points[:: len(points) // 2000 + 1], [0.1, 0.9], axis=0)
        drowned &= _drowned(np.where(high > low, (high - low) / 2.5, spreads))
        # A rare flag has a small spread, but its one step is large enough to see.
        drowned &= (high > low) | (np.ptp(points, axis=0) < spreads.max() / 2)
    if not drowned.any():
        return None
    numeric = np.flatnonzero(variable.varies & ~variable.is_label)
    lost = [variable.columns[j] for j in numeric[drowned]]
    return (
        f"{variable.where(int(numeric[spreads.argmax()]))} is in much larger units "
        f"than {len(lost)} other(s), such as {lost[:3]}, and drowns them, since one "
        "bandwidth serves all. Put StandardScaler before the test."
    )


def _drowned(spreads: Array) -> Array:
    """Which columns are far narrower than the widest.

    Many columns in like units, such as pixels, tail off to some narrow ones. So among
    many wide columns, narrow ones count only if a gap sets them apart.
    """
    is_narrow = spreads < thresholds.DROWNED_SPREAD * spreads.max()
    wide, narrow = spreads[~is_narrow], spreads[is_narrow]
    return is_narrow & (len(wide) <= 10 or 3 * narrow.max(initial=0) < wide.min())


def _blind_by_labels(kernel: BoundKernel) -> str | None:
    """The cause and the remedy, if labels leave hardly any pairs of rows alike."""
    variable = kernel.variable
    labels = variable.is_label & variable.varies
    if not labels.any() or variable.varies.sum() < 2:
        return None
    counts, n = np.bincount(variable.codes(labels)), len(variable)
    fraction = counts @ (counts - 1.0) / (n * (n - 1))
    if fraction >= thresholds.FEW_MATCHING_PAIRS:
        return None
    positions = np.flatnonzero(labels)
    remedy = "Encode them with OneHotEncoder or pandas.get_dummies, or test each alone."
    if all(variable.levels[j] is None for j in positions):
        remedy = "They are whole numbers: pass kernel_y='rbf' to take them as numbers."
    return (
        f"The labels of {variable.name}, in columns "
        f"{[variable.columns[j] for j in positions[:5]]}, leave only {fraction:.2%} of "
        f"the pairs of rows alike, and no other pair is compared. {remedy}"
    )


def _blind_by_dilution(test: FinishedTest) -> str | None:
    """The cause, if a mean over columns or samples hid one beyond the tolerance."""
    plan = test.plan
    if not (plan.tolerance and plan.alpha):
        return None
    n_columns = max(int(test.variables[0].varies.sum()), 1)
    are_many = len(test.layout.sizes) > 2
    is_mean = are_many or (n_columns > 1 and plan.search is not KernelSearch.ADAPTIVE)
    if not is_mean:
        return None
    names = [
        column_in_words(test.variables[0].columns[j])
        for j, (low, _) in column_shifts(plan, plan.alpha / n_columns).items()
        if low > plan.tolerance
    ]
    if not names:
        return None
    cause = "one kernel on all the columns takes their mean."
    if are_many:
        cause = "the test takes the mean over the samples. Test them two at a time."
    return f"The difference in {joined(names)} is beyond the tolerance, but {cause}"
