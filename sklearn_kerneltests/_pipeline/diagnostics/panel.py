"""Rows that come from several units, although no ``groups`` were given."""

import numpy as np
from scipy import fft

from ..._constants import thresholds
from ..._data.layout import Design, Layout
from ..._data.time_index import is_time_index, series_indexes
from ..._data.variable import Variable
from ..._scans.frequencies import FrequencyScan
from ..._time_series.correlation import lagged_sums
from ..._time_series.periods import multiples_of
from ..._utils.arrays import Array
from ..._utils.caching import memoised
from ...exceptions import SerialDependenceWarning
from .finished_test import FinishedTest, signs_in_time

# Levels with these names make one date between them.
_CALENDAR = {
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "date",
    "hour",
    "minute",
    "time",
}


def check_panel(test: FinishedTest) -> Warning | None:
    if test.layout.units is not None:
        return None
    # Given labels may be the units themselves. Their levels are then gone, but a lag
    # would still cross from one to the next.
    conditioning = test.plan.conditioning
    has_strata = conditioning is not None and len(conditioning.regression.strata) > 1
    trusts_index = test.layout.design is Design.PAST or not has_strata
    sign = (trusts_index and sign_in_index(test)) or _sign_in_values(test)
    if sign is None:
        return None
    remedy = "test the innovations, or give the season to ConditionalHSICTest"
    if test.layout.cycles:
        return SerialDependenceWarning(
            f"The rows look like a panel of several units: {sign}. Taken as one "
            "series, a panel gives too small a p-value: pass each row's subject or "
            "store as groups=. If the rows are separate events, such as orders, ignore "
            "this."
        )
    if test.layout.compares_samples:
        remedy = "give the rows their dates, and pass season="
    return SerialDependenceWarning(
        f"The rows look like a panel of several units, or have a season: {sign}. Taken "
        "as one series, a panel gives too small a p-value: pass each row's subject or "
        f"store as groups=. For a season, {remedy}."
    )


@memoised
def sign_in_index(test: FinishedTest) -> str | None:
    return panel_in_index(test.layout)


def panel_in_index(layout: Layout) -> str | None:
    """What in an index says that the rows are a panel, if anything does."""
    for name, index in series_indexes(layout):
        if index.nlevels > 1:
            repeats = any(len(np.unique(codes)) < len(index) for codes in index.codes)
            if repeats and not {str(n).lower() for n in index.names} <= _CALENDAR:
                return f"{name} has a MultiIndex"
        elif is_time_index(
            index
        ) and index.nunique() <= thresholds.DISTINCT_DATES * len(index):
            return f"the dates in the index of {name} repeat"
    return None


def _sign_in_values(test: FinishedTest) -> str | None:
    """Sorted by date, a panel returns to each unit's own level with one period."""
    if test.keeps_season:
        return None
    # Copies of one sample would share any period that it has by chance.
    if test.layout.compares_samples and test.decision.pvalue.value > 0.99:
        return None
    for members in test.families:
        if test.has_innovations(members) and not _may_repeat(test, members[-1]):
            continue
        series = [(i, k) for i in members for k in range(len(test.segments(i)))]
        seen: list[tuple[int, Array]] = []
        for left, (i, k) in reversed(list(enumerate(series))):
            if not seen and not left:
                break  # One series cannot share a period with itself.
            periods = _periods(test, i, k)
            for other, its_periods in seen:
                # Each sample has its own units, so their periods may differ.
                if test.layout.compares_samples and len(periods):
                    return "two samples repeat with a period"
                if np.intersect1d(periods, its_periods).size:
                    return f"{test.names([i, other])} repeat with one period"
            if len(periods):
                seen.append((i, periods))
    return None


def _may_repeat(test: FinishedTest, i: int) -> bool:
    """By the look that the check of the innovations takes in any case."""
    signs = signs_in_time(test, i)
    return signs.has_pattern or signs.persists or (test.rejects and signs.has_pulses)


@memoised
def _periods(test: FinishedTest, i: int, segment: int) -> Array:
    """The periods p at which the mean over the far multiples h of p of

        rho(h) - max(rho(h - 2), rho(h - 1), rho(h + 1), rho(h + 2))

    is clearly above 0. Ordinary autocorrelation has faded by then, and a smooth season
    has no sharp peak.
    """
    variable, none = test.variables[i], np.array([], dtype=int)
    if test.plan.kernels[i].choice.name == "precomputed":
        return none
    series = _scaled_series(variable, test.segments(i)[segment])
    n = series.shape[1]
    if n < thresholds.PANEL_MIN_ROWS or not len(series):
        return none
    length = fft.next_fast_len(n + 2 * n // 3 + 3, real=True)
    products = lagged_sums(series, length)[: 2 * n // 3 + 3]
    if products[0] <= 0:
        return none
    rho = products * (n / products[0]) / (n - np.arange(len(products)))
    periods = range(3, n // 3 + 1)
    lags, starts, counts = multiples_of(periods, n // 5, 2 * n // 3)
    # The cross-spectrum is meant for cycles. A fast one has sharp peaks too, but with
    # troughs as deep beside them.
    compared = (
        np.abs(rho) if isinstance(test.plan.question.scan, FrequencyScan) else rho
    )
    beside = np.maximum(
        np.maximum(compared[:-4], compared[1:-3]),
        np.maximum(compared[3:-1], compared[4:]),
    )
    heights = np.add.reduceat((rho[2:-2] - beside)[lags - 2], starts) / counts
    by_chance = thresholds.PANEL_PEAK_Z / np.sqrt(n * counts)
    found = np.flatnonzero(heights > np.maximum(by_chance, thresholds.PANEL_PEAK_SIZE))
    if len(found) and _is_calendar(variable, rho[lags].max()):
        return none
    return found + periods.start


def _scaled_series(variable: Variable, rows: slice) -> Array:
    """A few numeric columns, centred, with norm 1, and 0 in any gaps; shape (d, n)."""
    series = variable.standardised[0][rows][
        : thresholds.PANEL_MAX_ROWS, : thresholds.PERIOD_COLUMNS
    ].T
    n = series.shape[1]
    series = series - series.sum(axis=1, keepdims=True) / n
    series /= np.sqrt(np.einsum("ij,ij->i", series, series) + 1e-300)[:, None]
    # A few events or spikes are some period apart by chance. The sum of the fourth
    # powers is about 1 over their number.
    squares = series * series
    series = series[
        np.einsum("ij,ij->i", squares, squares) < 1 / min(2 * n**0.5, n / 5)
    ]
    if variable.present is None:
        return series
    times = np.flatnonzero(variable.present)[: thresholds.PANEL_MAX_ROWS]
    filled = np.zeros((len(series), times[-1] + 1))
    filled[:, times] = series
    return filled


def _is_calendar(variable: Variable, largest: float) -> bool:
    """Whole numbers that repeat exactly are a design, such as the hour of the day."""
    repeats = largest > 0.95 or variable.arrangement == "periodic"
    return repeats and bool(
        (variable.values[: thresholds.PANEL_MAX_ROWS] % 1 == 0).all()
    )
