"""Trends and fixed cycles, for which no null here is right."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..._constants import thresholds
from ..._data.variable import Variable
from ..._nulls.sampler import assumes_independence
from ..._scans.frequencies import FrequencyScan
from ..._time_series.autocorrelation import trend_fraction
from ..._utils.arrays import Array
from ..._utils.caching import memoised
from ...exceptions import NonStationarityWarning
from .finished_test import FinishedTest, default_kernel, power_in_time
from .serial_dependence import serially_dependent


def check_trend(test: FinishedTest) -> Warning | None:
    if test.layout.units is not None:  # Within a unit, the rows may do anything.
        return None
    trending: list[int] = []
    for members, sampler in test.families.items():
        # Independent rows that were sorted look like a trend, and may be permuted.
        if assumes_independence(sampler) and not serially_dependent(test, members):
            continue
        trending += _trending(test, members)
    if not trending:
        return None
    return NonStationarityWarning(
        f"The rows of {test.names(trending)} look non-stationary: they drift or "
        "trend, and the p-value may be far off. Test their differences (returns, not "
        "prices), or remove the trend first. If they are independent rows that were "
        "sorted, shuffle them, or use null=Rotation(memory='none')."
    )


def _trending(test: FinishedTest, members: Sequence[int]) -> list[int]:
    """Those of one hypothesis's variables that drift, if enough do to spoil it."""
    # One stationary series is enough for a test of independence to hold.
    needed = 1 if test.layout.compares_samples else 2
    # Classes in one run each are a design, not a drift.
    unseen = [i for i in members if not _is_sorted_labels(test, i)]
    found: list[int] = []
    while unseen and len(found) + len(unseen) >= needed:
        i = unseen.pop()  # The last first, since a target is in every hypothesis.
        if _trend_of(test, i) > thresholds.SOME_TREND:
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
    return is_slow(power, thresholds.LEVEL_CHANGE_RATIO)


def is_slow(power: Array, ratio: float) -> bool:
    """Whether cosines 1 to 4 have that many times the power of cosines 16 to 47."""
    return bool(power[1:5].mean() > ratio * power[16:48].mean())


def _trend_beyond_chance(power: Array) -> float:
    return float(power[1:4].sum() - thresholds.TREND_BY_CHANCE / len(power))


def check_fixed_cycle(test: FinishedTest) -> Warning | None:
    """Two series with one fixed cycle look coupled in the cross-spectrum: unless the
    rows are whole periods, any shift breaks the phase at the wrap-around.
    """
    if not (isinstance(test.plan.question.scan, FrequencyScan) and test.rejects):
        return None
    x, y = (_has_line(variable) for variable in test.variables)
    if not (x & y).any():
        return None
    period = (
        thresholds.CYCLE_PADDING * test.layout.n_rows / np.flatnonzero(x & y).mean()
    )
    return NonStationarityWarning(
        f"{test.names([0, 1])} both have a fixed cycle of about {period:.3g} rows. Any "
        "two such series look coupled, so the rejection may be a false alarm. Subtract "
        "the seasonal means first."
    )


def _has_line(variable: Variable) -> Array:
    """For each frequency, whether its sinusoid makes up much of some column."""
    columns = variable.standardised[0][:, : thresholds.PERIOD_COLUMNS]
    columns = columns - columns.mean(axis=0)
    present = variable.present
    series = np.zeros((len(columns if present is None else present), columns.shape[1]))
    series[slice(None) if present is None else present] = columns
    power = np.square(
        np.abs(fft.rfft(series, thresholds.CYCLE_PADDING * len(series), axis=0))
    )
    power[: thresholds.CYCLE_PADDING * thresholds.MIN_CYCLES] = 0
    whole = len(columns) / 2 * np.square(columns).sum(axis=0)
    return np.asarray((power > thresholds.CYCLE_VARIANCE * whole).any(axis=1))
