"""Blind spots of the null: what it takes for memory, it cannot see."""

import numpy as np

from .._inputs import Variable
from .._runtime import Array
from ._case import Case, power_in_time
from ._drift import is_slow
from ._short import FEW_OBSERVATIONS, observations

# A step or a ramp makes the null this many times as wide as that of permutations. A
# brief episode or a short series is looked for from a quarter of that. Lower checks
# more fits, in more time (benchmarks/constants.py rates).
_WIDE_NULL = 12
# The power in cosines 1 to 4 over that in 16 to 47, which steps and ramps exceed. Lower
# also warns on stationary series with a long memory (benchmarks/constants.py rates).
_SLOW_RATIO = 15
# A sample is cut into this many stretches, and one is an episode if its mean is this
# many times as far out as three quarters of them. The trade is the same.
_STRETCHES, _EPISODE = 40, 6
# Values count up to this many interquartile ranges beyond the quartiles.
_CLIP = 2.0


def blind_by_memory(case: Case) -> str | None:
    """The cause and the remedy, if a change or a short series widened the null."""
    if case.plan.chosen_null is not None or case.layout.units is not None:
        return None
    members = case.plan.question.hypotheses[case.decision.position].members
    n_effective = case.decision.decider.n_effective
    n_rows = min(len(case.variables[i]) for i in members)
    width = n_rows / n_effective
    may_be_short = min(case.layout.sizes or [n_rows]) < 1.5 * FEW_OBSERVATIONS * width
    if width < _WIDE_NULL / 4:
        return None
    count = f"{n_rows:,} rows count as {n_effective:.0f} independent ones"
    if case.layout.sizes and any(
        _has_episode(case.variables[0], rows) for rows in case.segments(0)
    ):
        return _change_of_level(case, [0], count)
    if width < _WIDE_NULL and not may_be_short:
        return None
    series = [(i, k) for i in members for k in range(len(case.segments(i)))]
    slow = [(i, k) for i, k in series if _has_slow_change(power_in_time(case, i, k))]
    # A short stretch of a smooth series looks like a ramp too, but has no white noise.
    is_plain_step = any(_has_white_noise(power_in_time(case, *own)) for own in slow)
    if may_be_short and not is_plain_step and _is_short(case, series):
        return (
            f"The series are short against their memory: {count}. Use longer series, "
            "or several runs with groups=, or test their differences (np.diff)."
        )
    return _change_of_level(case, [i for i, _ in slow], count) if slow else None


def _change_of_level(case: Case, members: list[int], count: str) -> str:
    cause = (
        f"The rows of {case.names(members)} have a step, a ramp, an episode or a "
        f"sorting, which the null took for memory: {count}."
    )
    if case.plan.conditioning is not None:
        return (
            f"{cause} Add the time to the given columns. If they are independent rows "
            "that were sorted, or that depend on the time alone, use "
            "null=Rotation(memory='none')."
        )
    remedy = (
        "Otherwise test the differences (np.diff), or give the time to "
        "ConditionalHSICTest, which asks whether they are related apart from it."
    )
    if case.layout.sizes:
        remedy = (
            "Otherwise fit DriftDetector on the steady sample and test the other one, "
            "which counts such a change as drift; or test the differences to ignore it."
        )
    return (
        f"{cause} If they are independent apart from that, use null='permutation'. "
        f"{remedy}"
    )


def _has_slow_change(power: Array) -> bool:
    return len(power) > 32 and is_slow(power, _SLOW_RATIO)


def _has_episode(variable: Variable, rows: slice) -> bool:
    """Whether one stretch of the rows lies far from all the others in some column.

    A brief one spreads over too many cosines to show as a slow change.
    """
    points = variable.standardised[0][rows, :64]
    length = len(points) // _STRETCHES
    if length < 2 or not points.size:
        return False
    # The latest rows matter most. Clipping, on each column's own scale, keeps one spike
    # from making an episode.
    points = points[-length * _STRETCHES :]
    sample = np.sort(points[:: len(points) // 200 + 1], axis=0)
    low, high = sample[len(sample) // 4], sample[-1 - len(sample) // 4]
    reach = np.where(high > low, _CLIP * (high - low), np.inf)
    stretches = points.clip(low - reach, high + reach).reshape(_STRETCHES, length, -1)
    means = stretches.sum(axis=1)
    distances = np.abs(means - np.sort(means, axis=0)[_STRETCHES // 2])
    usual = np.sort(distances, axis=0)[3 * _STRETCHES // 4]
    (far,) = ((distances > _EPISODE * usual) & (usual > 0)).any(axis=1).nonzero()
    return len(far) > 0 and far[-1] - far[0] < len(far)


def _has_white_noise(power: Array) -> bool:
    """Whether the power is about flat beyond the slowest eighth of the cosines."""
    n = len(power)
    return np.median(power[n // 8 : n // 4]) < 4 * np.median(power[n // 2 :])


def _is_short(case: Case, series: list[tuple[int, int]]) -> bool:
    counts = [observations(case, i, k) for i, k in series]
    sizes = case.layout.sizes
    if not sizes:  # A test of independence is blind only if two series have memory.
        return sorted(counts)[1] < FEW_OBSERVATIONS
    # The shortest sample may have the memory of any other, and be too short to show it.
    return (
        min(n / size for n, size in zip(counts, sizes)) * min(sizes) < FEW_OBSERVATIONS
    )
