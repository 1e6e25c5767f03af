"""A test that did not reject, and had a blind spot that could hide a large effect."""

import numpy as np

from ..._constants import thresholds
from ..._data.variable import Variable
from ..._kernels.bound_kernel import BoundKernel
from ..._nulls.sampler import assumes_independence
from ..._report.words import joined_once
from ..._time_series.autocorrelation import cosine_power
from ..._utils.arrays import Array
from ...exceptions import LowPowerWarning, NonStationarityWarning
from ..plan import KernelSearch
from .finished_test import FinishedTest, power_in_time
from .sample_size import observations
from .stationarity import check_trend, has_level_change, has_trend, is_slow


def check_low_power(test: FinishedTest) -> Warning | None:
    if test.plan.alpha is None or test.rejects:
        return None
    spots = [_blind_by_autocorrelation(test)]
    for kernel in test.plan.kernels:
        if kernel.has_default_bandwidth and len(kernel.variable.columns) > 1:
            spots += [_blind_by_scale(kernel), _blind_by_labels(kernel)]
    found = [spot for spot in spots if spot][:3]
    if not found:
        return None
    is_adaptive = test.plan.search is KernelSearch.ADAPTIVE
    if any(spots[1:]) and test.plan.question.may_adapt and not is_adaptive:
        found.append("Or use kernel='adaptive', which takes the table as it is.")
    return LowPowerWarning(
        f"The test did not reject, but could miss a large effect. {' '.join(found)}"
    )


def _blind_by_autocorrelation(test: FinishedTest) -> str | None:
    """The cause and the remedy, if a change or a short series widened the null."""
    if test.plan.chosen_null is not None or test.layout.units is not None:
        return None
    members = test.plan.question.hypotheses[test.decision.position].members
    n_effective = test.decision.decider.n_effective
    n_rows = min(len(test.variables[i]) for i in members)
    width = n_rows / n_effective
    shortest = min(test.layout.sizes or [n_rows])
    may_be_short = shortest < 1.5 * thresholds.MIN_EFFECTIVE_ROWS * width
    if width < thresholds.WIDE_NULL / 4:
        return None
    count = f"{n_rows:,} rows count as {n_effective:.0f} independent ones"
    if test.layout.compares_samples and any(
        _has_episode(test.variables[0], rows) for rows in test.segments(0)
    ):
        return _change_of_level(test, [0], count)
    if width < thresholds.WIDE_NULL and not may_be_short:
        return None
    series = [(i, k) for i in members for k in range(len(test.segments(i)))]
    slow = [(i, k) for i, k in series if _has_slow_change(power_in_time(test, i, k))]
    # A short stretch of a smooth series looks like a ramp too, but has no white noise.
    is_plain_step = any(_has_white_noise(power_in_time(test, *which)) for which in slow)
    if may_be_short and not is_plain_step and _is_short(test, series):
        return (
            f"The series are short for their autocorrelation: {count}. Use longer "
            f"series, or several runs with groups=, or {_without_persistence(test)}."
        )
    return _change_of_level(test, [i for i, _ in slow], count) if slow else None


def _without_persistence(test: FinishedTest) -> str:
    if test.specification.prewhiten is False:
        return "pass prewhiten=True"
    return "test their differences (np.diff)"


def _change_of_level(test: FinishedTest, members: list[int], count: str) -> str:
    cause = (
        f"The rows of {test.names(members)} have a step, a ramp, an episode or a "
        f"sorting, which the null took for autocorrelation: {count}."
    )
    if test.plan.conditioning is not None:
        return (
            f"{cause} Add the time to the given columns. If they are independent rows "
            "that were sorted, or that depend on the time alone, use "
            "null=Rotation(memory='none')."
        )
    remedy = (
        f"Otherwise {_without_persistence(test)}, or give the time to "
        "ConditionalHSICTest, which asks whether they are related apart from it."
    )
    if test.layout.compares_samples:
        remedy = (
            "Otherwise fit DriftDetector on the steady sample and test the other one, "
            "which counts such a change as drift; or test the differences to ignore it."
        )
    return (
        f"{cause} If they are independent apart from that, use null='permutation'. "
        f"{remedy}"
    )


def _has_slow_change(power: Array) -> bool:
    return len(power) > 32 and is_slow(power, thresholds.SLOW_POWER_RATIO)


def _has_episode(variable: Variable, rows: slice) -> bool:
    """Whether one stretch of the rows lies far from all the others in some column.

    A brief one spreads over too many cosines to show as a slow change.
    """
    points = variable.standardised[0][rows, :64]
    length = len(points) // thresholds.EPISODE_SEGMENTS
    if length < 2 or not points.size:
        return False
    # The latest rows matter most. Clipping, on each column's own scale, keeps one spike
    # from making an episode.
    points = points[-length * thresholds.EPISODE_SEGMENTS :]
    sample = np.sort(points[:: len(points) // 200 + 1], axis=0)
    low, high = sample[len(sample) // 4], sample[-1 - len(sample) // 4]
    reach = np.where(high > low, thresholds.EPISODE_CLIP * (high - low), np.inf)
    stretches = points.clip(low - reach, high + reach).reshape(
        thresholds.EPISODE_SEGMENTS, length, -1
    )
    means = stretches.sum(axis=1)
    distances = np.abs(means - np.sort(means, axis=0)[thresholds.EPISODE_SEGMENTS // 2])
    usual = np.sort(distances, axis=0)[3 * thresholds.EPISODE_SEGMENTS // 4]
    is_far = (distances > thresholds.EPISODE_RATIO * usual) & (usual > 0)
    far = np.flatnonzero(is_far.any(axis=1))
    return len(far) > 0 and far[-1] - far[0] < len(far)


def _has_white_noise(power: Array) -> bool:
    """Whether the power is about flat beyond the slowest eighth of the cosines."""
    n = len(power)
    return np.median(power[n // 8 : n // 4]) < 4 * np.median(power[n // 2 :])


def _is_short(test: FinishedTest, series: list[tuple[int, int]]) -> bool:
    counts = [observations(test, i, k) for i, k in series]
    sizes = test.layout.sizes
    if not test.layout.compares_samples:  # It takes two autocorrelated series.
        return sorted(counts)[1] < thresholds.MIN_EFFECTIVE_ROWS
    # The shortest sample may be as autocorrelated as any other, and not show it.
    per_row = min(n / size for n, size in zip(counts, sizes))
    return per_row * min(sizes) < thresholds.MIN_EFFECTIVE_ROWS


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


def check_single_columns(test: FinishedTest) -> Warning | None:
    """One column that trends, among others that hide it from the checks on them all."""
    plan = test.plan
    if not plan.columns or test.layout.units is not None:
        return None
    if assumes_independence(plan.nulls[0]):
        return None
    trending, changing = [], []
    for j, (column, *_) in plan.columns.items():
        name = f"column {test.variables[0].columns[j]!r}"
        kernel = column.build_default()
        for rows in test.segments(0):
            power = cosine_power(kernel, rows)
            trending += [name] * has_trend(power)
            changing += [name] * has_level_change(power)
    # One stationary series is enough for a test of independence to hold.
    if not (trending or changing) or not (
        test.layout.sizes or has_trend(power_in_time(test, 1, 0))
    ):
        return None
    if trending and not (test.has_innovations((0, 1)) or check_trend(test)):
        return NonStationarityWarning(
            f"In X, {joined_once(trending)} drifts or trends, so the p-value may be "
            "far off. Drop ids and dates, and test the differences of other such "
            "columns. If the rows are independent and were sorted, shuffle them."
        )
    if (
        trending
        or test.rejects
        or plan.chosen_null is not None
        or check_low_power(test)
    ):
        return None
    return LowPowerWarning(
        "The test did not reject, but could miss a large effect. In X, "
        f"{joined_once(changing)} has a step or a ramp, which the null took for "
        "autocorrelation. If the rows are independent apart from that, use "
        "null='permutation'. To monitor new rows against a reference, use "
        "DriftDetector."
    )
