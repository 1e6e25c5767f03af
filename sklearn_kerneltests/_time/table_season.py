"""The season of every column of a table, and the cycles that it shows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.dates import CYCLES, read_cycles
from .._features.choice import KernelChoice
from .._utils.arrays import Array, random_rows, slices_of
from .calendar_waves import FOLD_RIDGE, Calendar, Cycle
from .column_season import ColumnSeason, SeasonFitter, shape_indicators
from .harmonic_choice import HarmonicFit
from .least_squares import Terms

#: "auto" looks for a cycle in so many rows, at this level over all the columns. Fitted
#: to its other turns, it must predict this share of a column's variance.
SEASON_ROWS, SHOWN_SEASON_LEVEL, SEASON_SHARE = 20_000, 0.002, 0.01
#: A column with fewer rows can show neither a trend nor its autocorrelation.
SHORT_SERIES = 30


def fit_columns(
    fitter: SeasonFitter, values: Array, is_label: Array, kernel: KernelChoice
) -> list[ColumnSeason]:
    """Numbers are left as they are for a kernel that cannot take just any."""
    found = [
        fitter.fit(x, is_label=bool(label)) for x, label in zip(values.T, is_label)
    ]
    if kernel.name in ("delta", "chi2", "additive_chi2"):
        return [replace(season, is_tied=True) for season in found]
    return found


def adjusted_table(
    seasons: Sequence[ColumnSeason], values: Array, terms: Terms
) -> Array:
    """What a test sees of these rows."""
    values = values.copy()
    for j, season in enumerate(seasons):
        if season.is_adjusted:
            values[:, j] = season.adjusted(values[:, j], terms)
    return values


def described_table(
    seasons: Sequence[ColumnSeason], values: Array, terms: Terms
) -> Array:
    """What a summary tells of them, for which tied numbers are adjusted too."""
    return np.column_stack([s.adjusted(x, terms) for s, x in zip(seasons, values.T)])


def shown_cycles(
    dates: Array | None, values: Array, is_label: Array, contrasts: Array | None = None
) -> list[str]:
    """The cycles of the calendar that any of the columns follows: season="auto"."""
    if dates is None or len(dates) < SHORT_SERIES or np.isnat(dates).any():
        return []
    rows = random_rows(len(dates), SEASON_ROWS)
    dates = dates[rows]
    names = [name for name in CYCLES if Cycle.of(name, dates).repeats_in(dates)]
    calendar = Calendar.of(names, dates)
    if not calendar.cycles:
        return []
    design = calendar.terms(dates, None if contrasts is None else contrasts[:, rows])
    whole = HarmonicFit(calendar, design, np.ones(len(rows)))
    found: set[str] = set()
    for j, column in enumerate(values[rows].T):
        is_present = ~np.isnan(column)
        if is_present.sum() < SHORT_SERIES:
            continue
        fit = whole.weighted(is_present * 1.0)
        level = SHOWN_SEASON_LEVEL / values.shape[1]
        for series in _views(column, is_label=bool(is_label[j])):
            found.update(_recurring(fit, series, fit.choose(series, level), dates))
    return [name for name in names if name in found]


def _views(column: Array, *, is_label: bool) -> Iterator[Array]:
    """Series that show its season. That of the spread is faint among the others, and
    so is a peak on one day of the month.
    """
    yield shape_indicators(column, is_label=is_label) * 1.0
    if not is_label:
        for share in 0.25, 0.025:
            low, high = np.nanquantile(column, [share, 1 - share], method="nearest")
            yield ((column < low) | (column > high))[None] * 1.0


def _recurring(
    fit: HarmonicFit, series: Array, harmonics: Array, dates: Array
) -> Iterator[str]:
    """The cycles whose harmonics, when fitted to every other turn, predict the rest.
    A slow wander has power at the lowest harmonics too, but does not recur.
    """
    cycles, n_columns = fit.calendar.cycles, fit.n_columns
    for cycle, part in zip(cycles, slices_of([2 * len(c.multiples) for c in cycles])):
        is_own = (part.start <= harmonics) & (harmonics < part.stop)
        if not is_own.any():
            continue
        left = np.array(
            [
                y - fit.terms.predict(fit.coefficients(y, harmonics[~is_own]))
                for y in series
            ]
        )
        passed, gain = cycle.passed(dates), 0.0
        is_odd = (passed - passed.min() + 1e-6).astype(int) % 2
        for half in is_odd, 1 - is_odd:
            other = fit.weighted(fit.weights * (1 - half + FOLD_RIDGE))
            for y in left:
                coefficients = other.coefficients(y, harmonics[is_own])
                coefficients[:n_columns] = 0
                errors = y - fit.terms.predict(coefficients)
                gain += (y * y - errors * errors) @ (fit.weights * half)
        if gain > SEASON_SHARE * (np.square(left) @ fit.weights).sum():
            yield cycle.name


def is_automatic(season: Any) -> bool:
    return isinstance(season, str) and season == "auto"


def names_cycles(season: Any) -> bool:
    """Whether the parameter asks for any, and so needs dates."""
    return not is_automatic(season) and bool(read_cycles(season))
