"""Trends, for which no null here is right."""

from collections.abc import Sequence

from ..._constants import thresholds
from ..._nulls.sampler import assumes_independence
from ..._report.words import column_in_words, joined_once
from ..._time_series.autocorrelation import cosine_power, trend_fraction
from ..._utils.arrays import Array
from ..._utils.caching import memoised
from ...exceptions import NonStationarityWarning
from .finished_test import FinishedTest, default_kernel, power_in_time
from .serial_dependence import serially_dependent

IF_SORTED = (
    "If they are independent rows that were sorted, shuffle them, or use "
    "null=Rotation(memory='none')."
)


def check_trend(test: FinishedTest) -> Warning | None:
    """For the tests and the labels that ``check_innovations`` cannot serve."""
    if test.layout.units is not None:  # Within a unit, the rows may do anything.
        return None
    if test.keeps_season:
        return None
    found = [
        i
        for members in test.families
        if not (test.has_innovations(members) or may_be_sorted_rows(test, members))
        for i in trending(test, members)
    ]
    if not found:
        return None
    remedy = "Test their innovations(), or remove the trend first."
    if test.layout.compares_samples:
        remedy = (
            "Test their differences (returns, not prices), remove the trend first, or "
            "pass season= if it is one. ChangePointTest dates a step within a sample."
        )
    elif any(test.variables[i].is_label.any() for i in found):
        remedy = (
            "Labels cannot be prewhitened, so give the time to ConditionalHSICTest."
        )
    return NonStationarityWarning(
        f"The rows of {test.names(found)} look non-stationary: they drift or trend, "
        f"and the p-value may be far off. {remedy} {IF_SORTED}"
    )


def check_single_columns(test: FinishedTest) -> Warning | None:
    """One column that trends, among others that hide it from the checks on them all."""
    plan = test.plan
    if not plan.columns or test.layout.units is not None or test.keeps_season:
        return None
    if assumes_independence(plan.nulls[0]):
        return None
    # One stationary series is enough for a test of independence to hold.
    if not (test.layout.sizes or has_trend(power_in_time(test, 1, 0))):
        return None
    names = []
    for j, (column, *_) in plan.columns.items():
        kernel = column.build_default()
        if any(has_trend(cosine_power(kernel, rows)) for rows in test.segments(0)):
            names.append(column_in_words(test.variables[0].columns[j]))
    if not names or test.has_innovations((0, 1)) or check_trend(test):
        return None
    return NonStationarityWarning(
        f"In X, {joined_once(names)} drifts or trends, so the p-value may be far off. "
        "Drop ids and dates, and test the differences of other such columns. If the "
        "rows are independent and were sorted, shuffle them."
    )


def may_be_sorted_rows(test: FinishedTest, members: tuple[int, ...]) -> bool:
    """Independent rows that were sorted look like a trend, and may be permuted."""
    is_permuted = assumes_independence(test.families[members])
    return is_permuted and not serially_dependent(test, members)


def drifts(test: FinishedTest, i: int) -> bool:
    return _trend_of(test, i) > thresholds.SOME_TREND


def trending(test: FinishedTest, members: Sequence[int]) -> list[int]:
    """Those of one hypothesis's variables that drift, if enough do to spoil it."""
    # One stationary series is enough for a test of independence to hold.
    needed = 1 if test.layout.compares_samples else 2
    # Classes in one run each are a design, not a drift.
    unseen = [i for i in members if not _is_sorted_labels(test, i)]
    found: list[int] = []
    while unseen and len(found) + len(unseen) >= needed:
        i = unseen.pop()  # The last first, since a target is in every hypothesis.
        if drifts(test, i):
            found.insert(0, i)
    if (
        len(found) >= needed
        and max(_trend_of(test, i) for i in found) > thresholds.CLEAR_TREND
    ):
        return found
    return []


def _is_sorted_labels(test: FinishedTest, i: int) -> bool:
    variable = test.variables[i]
    are_labels = bool(variable.is_label.all()) and not test.layout.compares_samples
    return are_labels and variable.arrangement == "sorted"


@memoised
def _trend_of(test: FinishedTest, i: int) -> float:
    """``trend_fraction``, less what short-range dependence would give."""
    largest = 0.0
    for k, segment in enumerate(test.segments(i)):
        rows = segment.stop - segment.start
        if rows < thresholds.TREND_MIN_ROWS:
            continue
        fraction = (
            trend_fraction(default_kernel(test, i), segment)
            - thresholds.TREND_BY_CHANCE / rows
        )
        # That was measured on a few rows, among which a fast cycle can look like a slow
        # wave. So a large fraction is confirmed on all of them.
        if (
            fraction <= thresholds.SOME_TREND
            or 2 * power_in_time(test, i, k)[1:4].sum() > thresholds.SOME_TREND
        ):
            largest = max(largest, fraction)
    return largest


def has_trend(power: Array) -> bool:
    """From one column's ``cosine_power``."""
    return (
        len(power) >= thresholds.SHORT_SERIES
        and _trend_beyond_chance(power) > thresholds.CLEAR_TREND
    )


def has_level_change(power: Array) -> bool:
    """The same for a step or a ramp in noise."""
    if (
        len(power) < thresholds.SHORT_SERIES
        or _trend_beyond_chance(power) <= thresholds.LEVEL_CHANGE
    ):
        return False
    return bool(power[1:5].mean() > thresholds.LEVEL_CHANGE_RATIO * power[16:48].mean())


def _trend_beyond_chance(power: Array) -> float:
    return float(power[1:4].sum() - thresholds.TREND_BY_CHANCE / len(power))
