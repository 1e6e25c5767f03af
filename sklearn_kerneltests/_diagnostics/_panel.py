"""Rows that come from several units, although no ``groups`` were given."""

from functools import lru_cache

import numpy as np
from scipy import fft

from .._inputs import Layout, Variable, is_time_index, series_indexes
from .._runtime import Array
from .._statistics import lagged_sums
from ..exceptions import SerialDependenceWarning
from ._case import Case, measured_once

# Dates count as repeated if at most this share of them is distinct. Two units give a
# half, and the few ties of one event series give nearly 1.
_DISTINCT_DATES = 0.75
# A period stands out if the autocorrelation at its multiples tops that at the lags next
# to them by this many standard errors, and by this much. Lower finds panels whose units
# differ less, and warns more often on other series (benchmarks/constants.py rates).
_PEAK_Z, _PEAK_SIZE = 4.5, 0.06
# Each column and row that is looked at costs a share of an FFT.
_MAX_COLUMNS, _MAX_ROWS = 4, 2**15
_FEW_ROWS = 40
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


def check_panel(case: Case) -> Warning | None:
    if case.layout.units is not None:
        return None
    # Given labels may be the units themselves. Their levels are then gone, but a lag
    # would still cross from one to the next.
    conditioning = case.plan.conditioning
    has_cells = conditioning is not None and len(conditioning.given.cells) > 1
    trusts_index = case.plan.question.uses_past or not has_cells
    sign = (trusts_index and sign_in_index(case)) or _sign_in_values(case)
    if sign is None:
        return None
    return SerialDependenceWarning(
        f"The rows look like a panel of several units, or have a season: {sign}. Taken "
        "as one series, a panel gives too small a p-value: pass each row's subject or "
        "store as groups=. For a season, subtract the seasonal means first, or give "
        "the season to ConditionalHSICTest."
    )


@measured_once
def sign_in_index(case: Case) -> str | None:
    return panel_in_index(case.layout)


def panel_in_index(layout: Layout) -> str | None:
    """What in an index says that the rows are a panel, if anything does."""
    for name, index in series_indexes(layout):
        if index.nlevels > 1:
            repeats = any(len(np.unique(codes)) < len(index) for codes in index.codes)
            if repeats and not {str(n).lower() for n in index.names} <= _CALENDAR:
                return f"{name} has a MultiIndex"
        elif is_time_index(index) and index.nunique() <= _DISTINCT_DATES * len(index):
            return f"the dates in the index of {name} repeat"
    return None


def _sign_in_values(case: Case) -> str | None:
    """Sorted by date, a panel returns to each unit's own level with one period."""
    # Copies of one sample would share any period that it has by chance.
    if case.layout.sizes and case.decision.pvalue.value > 0.99:
        return None
    for members in case.families:
        series = [(i, k) for i in members for k in range(len(case.segments(i)))]
        seen: list[tuple[int, Array]] = []
        for left, (i, k) in reversed(list(enumerate(series))):
            if not seen and not left:
                break  # One series cannot share a period with itself.
            periods = _periods(case, i, k)
            for other, its_periods in seen:
                if case.layout.sizes and len(periods):  # Each has its own units.
                    return "two samples repeat with a period"
                if np.intersect1d(periods, its_periods).size:
                    return f"{case.names([i, other])} repeat with one period"
            if len(periods):
                seen.append((i, periods))
    return None


@measured_once
def _periods(case: Case, i: int, segment: int) -> Array:
    """The periods at whose far multiples a series is much more like itself than a row
    or two on or back. Memory fades by then, and a smooth season has no sharp peak.
    """
    variable, none = case.variables[i], np.array([], dtype=int)
    if case.plan.kernels[i].choice.name == "precomputed":
        return none
    series = _series(variable, case.segments(i)[segment])
    n = series.shape[1]
    if n < _FEW_ROWS or not len(series):
        return none
    length = fft.next_fast_len(n + 2 * n // 3 + 3, real=True)
    products = lagged_sums(series, length)[: 2 * n // 3 + 3]
    if products[0] <= 0:
        return none
    rho = products * (n / products[0]) / (n - np.arange(len(products)))
    periods, lags, counts = _multiples(n)
    # The cross-spectrum is for rhythms. A quick one has sharp peaks too, but troughs as
    # deep beside them.
    own = np.abs(rho) if case.plan.question.by_frequency else rho
    beside = np.maximum(np.maximum(own[:-4], own[1:-3]), np.maximum(own[3:-1], own[4:]))
    heights = np.bincount(periods, (rho[2:-2] - beside)[lags - 2]) / counts
    found = np.flatnonzero(
        heights > np.maximum(_PEAK_Z / np.sqrt(n * counts), _PEAK_SIZE)
    )
    if len(found) and _is_calendar(variable, rho[lags].max()):
        return none
    return found


@lru_cache(maxsize=4)
def _multiples(n: int) -> tuple[Array, Array, Array]:
    """Each period beside each of its multiples from a fifth to two thirds of the rows,
    and how many of those each period has.
    """
    candidates = np.arange(3, n // 3 + 1)
    first, last = -(-(n // 5) // candidates), 2 * n // 3 // candidates
    counts = last - first + 1
    periods = np.repeat(candidates, counts)
    steps = np.arange(len(periods)) - np.repeat(
        counts.cumsum() - counts - first, counts
    )
    return periods, periods * steps, np.append([1, 1, 1], counts)


def _series(variable: Variable, rows: slice) -> Array:
    """A few numeric columns, one a row, centred and on one scale; 0 in any gaps."""
    series = variable.standardised[0][rows][:_MAX_ROWS, :_MAX_COLUMNS].T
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
    times = np.flatnonzero(variable.present)[:_MAX_ROWS]
    filled = np.zeros((len(series), times[-1] + 1))
    filled[:, times] = series
    return filled


def _is_calendar(variable: Variable, largest: float) -> bool:
    """Whole numbers that repeat exactly are a design, such as the hour of the day."""
    repeats = largest > 0.95 or variable.arrangement == "periodic"
    return repeats and bool((variable.values[:_MAX_ROWS] % 1 == 0).all())
