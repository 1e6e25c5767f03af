"""A test that did not reject, and had a blind spot that could hide a large effect."""

import numpy as np

from .._kernels import BoundKernel
from .._runtime import Array
from ..exceptions import LowPowerWarning
from ._case import Case, power_in_time
from ._short import FEW_OBSERVATIONS, observations

# Memory is a blind spot only if it has made the null this many times as wide as that of
# permutations. Lower checks more fits, in more time (benchmarks/constants.py rates).
_WIDE_NULL = 5
# The power in cosines 1 to 4 over that in 16 to 47, which steps and ramps exceed. Lower
# also warns on stationary series with a long memory (benchmarks/constants.py rates).
_SLOW_RATIO = 15
# A column with under this share of the widest one's spread changes the kernel by a
# fiftieth as much (benchmarks/calibration.py blind).
_DROWNED = 1 / 7
# With under this share of the pairs of rows alike, the test has at most the power of a
# seventh of the rows (benchmarks/calibration.py blind).
_FEW_PAIRS = 0.02


def check_low_power(case: Case) -> Warning | None:
    if case.plan.alpha is None or case.rejects:
        return None
    spots = [_in_memory(case)]
    for kernel in case.plan.kernels:
        if kernel.has_default_bandwidth and len(kernel.variable.columns) > 1:
            spots += [_in_units(kernel), _in_labels(kernel)]
    found = [spot for spot in spots if spot]
    if not found:
        return None
    return LowPowerWarning(
        f"The test did not reject, but could miss a large effect. {' '.join(found[:3])}"
    )


def _in_memory(case: Case) -> str | None:
    if case.plan.chosen_null is not None or case.layout.units is not None:
        return None
    members = case.plan.question.hypotheses[case.decision.position].members
    n_effective = case.decision.decider.n_effective
    n_rows = min(len(case.variables[i]) for i in members)
    if _WIDE_NULL * n_effective > n_rows:
        return None
    series = [(i, k) for i in members for k in range(len(case.segments(i)))]
    slow = [i for i, k in series if _has_slow_change(power_in_time(case, i, k))]
    if slow:
        remedy = "Test the differences (np.diff), or subtract a moving average first."
        if case.layout.sizes:
            remedy = (
                "To find a change within a sample, test short stretches of it against "
                "the other sample; to ignore a trend, test the differences."
            )
        return (
            f"The rows of {case.names(slow)} have a step, a ramp or a sorting, which "
            f"the null took for memory: {n_rows:,} rows count as {n_effective:.0f}. If "
            f"the rows are otherwise independent, use null='permutation'. {remedy}"
        )
    # One short sample is enough to blind MMD, but independence takes two.
    counts = sorted(observations(case, i, k) for i, k in series)
    if counts[0 if case.layout.sizes else 1] < FEW_OBSERVATIONS:
        return (
            f"The series are short against their memory: {n_rows:,} rows count as "
            f"{n_effective:.0f} independent ones. Use longer series, or several runs "
            "with groups=, or test their differences (np.diff)."
        )
    return None


def _has_slow_change(power: Array) -> bool:
    return len(power) > 32 and power[1:5].mean() > _SLOW_RATIO * power[16:48].mean()


def _in_units(kernel: BoundKernel) -> str | None:
    variable = kernel.variable
    points = variable.standardised[0]
    if points.shape[1] < 2:
        return None
    spreads = points.std(axis=0)
    drowned = _drowned(spreads)
    if drowned.any():  # Heavy tails have a wide spread that the bandwidth ignores.
        low, high = np.quantile(points[:: len(points) // 2000 + 1], [0.1, 0.9], axis=0)
        drowned &= _drowned(np.where(high > low, (high - low) / 2.5, spreads))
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
    is_narrow = spreads < _DROWNED * spreads.max()
    wide, narrow = spreads[~is_narrow], spreads[is_narrow]
    return is_narrow & (len(wide) <= 10 or 3 * narrow.max(initial=0) < wide.min())


def _in_labels(kernel: BoundKernel) -> str | None:
    variable = kernel.variable
    labels = variable.is_label & variable.varies
    if not labels.any() or variable.varies.sum() < 2:
        return None
    counts, n = np.bincount(variable.codes(labels)), len(variable)
    share = counts @ (counts - 1.0) / (n * (n - 1))
    if share >= _FEW_PAIRS:
        return None
    names = [variable.columns[j] for j in np.flatnonzero(labels)]
    return (
        f"The labels of {variable.name}, in columns {names[:5]}, leave only "
        f"{share:.2%} of the pairs of rows alike, and no other pair is compared. "
        "Encode them with OneHotEncoder or pandas.get_dummies, or test each column on "
        "its own."
    )
