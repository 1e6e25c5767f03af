"""Trends that the test could not take out, and for which no null here is right."""

from collections.abc import Iterator, Sequence

from ..._kernels.functions import Kernel
from ..._nulls.samplers import assumes_independence
from ..._report.words import column_in_words, joined_once
from ..._time.autocorrelation import cosine_power
from ..._utils.arrays import Array
from ..._utils.caching import memoised
from ...exceptions import LowPowerWarning, NonStationarityWarning
from .finished_test import FinishedTest, default_kernel
from .serial_dependence import serially_dependent

#: The fraction of a series' variance in its three lowest cosines, where a random walk
#: has about 0.6: the least that every series of a test needs, and that one needs.
SOME_TREND, CLEAR_TREND = 0.17, 0.35
#: Short-range dependence gives a fraction of about this much over n.
TREND_BY_CHANCE = 7
#: The fraction is not measured on fewer rows.
TREND_MIN_ROWS = 20
#: One column has a step or a ramp if it has this fraction there, and the lowest cosines
#: have so many times the power of higher ones.
LEVEL_CHANGE, LEVEL_CHANGE_RATIO = 0.06, 25


def check_undecided(test: FinishedTest) -> Warning | None:
    """For a link that only the values show, where those were not admitted."""
    if not test.undecided:
        return None
    hypotheses = test.plan.question.hypotheses
    names = test.names(i for h in test.undecided for i in hypotheses[h].members)
    return undecided_warning(names)


def undecided_warning(names: str) -> Warning:
    return LowPowerWarning(
        f"The test is inconclusive for {names}. Their values move together, but only "
        "as unrelated series with a trend, a season or a slow drift often do, and "
        "their innovations show no link. If the rows are no time series, whatever "
        "their order or their dates, use null='permutation'."
    )


def check_trend(test: FinishedTest) -> Warning | None:
    """For samples, for labels, and where the user has turned prewhitening off."""
    # Within a unit, the rows may do anything.
    if test.layout.units is not None or test.keeps_season:
        return None
    found = [
        i
        for members in test.families
        if not (test.is_prewhitened(members) or _may_be_sorted_rows(test, members))
        for i in _trending(test, members)
    ]
    names = test.names(found) or joined_once(_trending_columns(test))
    if not names:
        return None
    remedy = "Leave prewhiten and null at 'auto', which takes that out."
    if test.layout.compares_samples:
        remedy = "Drop any id, and test the differences (returns, not prices)."
    elif any(test.variables[i].is_label.any() for i in found):
        remedy = "Labels cannot be prewhitened: give the time to ConditionalHSICTest."
    return NonStationarityWarning(
        f"The rows of {names} look non-stationary: they drift or trend, "
        f"and the p-value may be far off. {remedy}"
    )


def _trending_columns(test: FinishedTest) -> Iterator[str]:
    """Those of samples, which the other columns may hide from a check on them all."""
    if test.layout.sizes and not assumes_independence(test.plan.nulls[0]):
        for j, (column, *_) in test.plan.columns.items():
            if _trend_of(column.build_default(), test.segments(0)) > CLEAR_TREND:
                yield column_in_words(test.variables[0].columns[j])


def _may_be_sorted_rows(test: FinishedTest, members: tuple[int, ...]) -> bool:
    """Independent rows that were sorted look like a trend, and may be permuted."""
    is_permuted = assumes_independence(test.families[members])
    return is_permuted and not serially_dependent(test, members)


def _trending(test: FinishedTest, members: Sequence[int]) -> list[int]:
    """Those of one hypothesis's variables that drift, if enough do to spoil it."""
    # One stationary series is enough for a test of independence to hold.
    needed = 1 if test.layout.compares_samples else 2
    # Classes in one run each are a design, not a drift.
    unseen = [i for i in members if not _is_sorted_labels(test, i)]
    found: dict[int, float] = {}
    while unseen and len(found) + len(unseen) >= needed:
        i = unseen.pop()  # The last first, since a target is in every hypothesis.
        if (trend := _trend_of_variable(test, i)) > SOME_TREND:
            found[i] = trend
    is_clear = len(found) >= needed and max(found.values()) > CLEAR_TREND
    return sorted(found) if is_clear else []


def _is_sorted_labels(test: FinishedTest, i: int) -> bool:
    variable = test.variables[i]
    are_labels = bool(variable.is_label.all()) and not test.layout.compares_samples
    return are_labels and variable.arrangement == "sorted"


@memoised
def _trend_of_variable(test: FinishedTest, i: int) -> float:
    return _trend_of(default_kernel(test, i), test.segments(i))


def _trend_of(kernel: Kernel, segments: Sequence[slice]) -> float:
    """The largest among those series that are long enough to show one."""
    long = [s for s in segments if s.stop - s.start >= TREND_MIN_ROWS]
    return max((_trend_beyond_chance(cosine_power(kernel, s)) for s in long), default=0)


def drifts(power: Array) -> bool:
    """Whether a column's ``cosine_power`` shows a trend, or a step or ramp in noise."""
    trend, low, high = _trend_beyond_chance(power), power[1:5], power[16:48]
    is_steep = low.mean() > LEVEL_CHANGE_RATIO * high.mean()
    return trend > (LEVEL_CHANGE if is_steep else CLEAR_TREND)


def _trend_beyond_chance(power: Array) -> float:
    """The fraction of the variance in cosines 1 to 3, less what short-range dependence
    would give.
    """
    return float(power[1:4].sum() - TREND_BY_CHANCE / len(power))
