"""A model of some series that is frozen at its fit, and then filters later rows.

Prewhitening may fit any trend and any breaks to the rows at hand, but those say nothing
of later rows. So the frozen model has only terms that go on for ever:

    level[t] = the series; or its logarithm; or the change of either, less its season
    innovation[t] = (level[t] - sum_k a_k level[t - k]) / scale

A series that trends or wanders is taken in its changes, since a fitted pull towards its
old mean would grow without bound. The spread is frozen too, so a later change of it
stays in the innovations.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._data.past import autoregression
from .._data.variable import FAR
from .._utils.arrays import Array, deviation_of, lazy, order_statistic
from .autoregression import MISSING_PAST
from .clock import Calendar, Cycle, season_of_period
from .innovations import TakenOut
from .least_squares import Terms
from .persistence import MAX_ORDER, ROWS_PER_TERM, drifts
from .seasons import SHORT_SERIES, ColumnSeason, SeasonFitter

# The latest rows that are fitted. More would hardly move a coefficient.
FITTED_ROWS = 20_000
#: A change is taken over up to so many rows, so that a short gap hides no jump.
BRIDGED_ROWS = 16


@dataclass(frozen=True, eq=False)
class Filter:
    """The frozen model of each of d columns. Estimators store the fields."""

    #: Where a column is taken in logarithms, the value at which it is cut off below;
    #: and otherwise 0.
    floors: Array
    #: Whether each is taken in its changes.
    wanders: Array
    #: The fields of each ``Cycle`` of the calendar. For each column that has a season:
    #: its position, its periods in rows, and the fields of its ``ColumnSeason``.
    cycles: list[dict]
    seasons: Sequence[tuple[int, list[float], dict]] = ()
    #: The levels are given the mean 0 and about the variance 1, by these.
    centres: Any = 0.0
    units: Any = 1.0
    #: The a_k from lag 1 on, of shape (n_lags, d); and the errors' standard deviations.
    taps: Any = None
    scales: Any = None

    @staticmethod
    def fit(
        values: Array, found: Sequence[TakenOut], dates: Array | None = None
    ) -> "Filter":
        """Fit a table of shape (n, d), with NaN in its gaps.

        ``found`` says what prewhitening found in each column. A column gets a past only
        if something was, and its changes are taken if that was a trend or a break, or
        if the column drifts without its season.
        """
        names = {s for each in found for s in each.seasons if isinstance(s, str)}
        cycles = [] if dates is None else Calendar.of(sorted(names), dates).cycles
        floors = np.where([f.is_logged for f in found], np.fmin.reduce(values) / 1e3, 0)
        wanders = np.array([each.trend or each.n_breaks > 0 for each in found], bool)
        bare = Filter(floors, wanders, list(map(asdict, cycles)))
        model = bare._fitted(values, found, dates)
        is_slow = model.has_past & ~wanders & (len(values) >= SHORT_SERIES)
        if is_slow.any():
            levels = model.levels(values, 0, dates)[-FITTED_ROWS:, is_slow]
            power = np.square(fft.dct(np.nan_to_num(levels.T)))
            is_slow[is_slow] = [drifts(own / (own.sum() or 1)) for own in power]
        if not is_slow.any():
            return model
        return replace(bare, wanders=wanders | is_slow)._fitted(values, found, dates)

    def _fitted(
        self, values: Array, found: Sequence[TakenOut], dates: Array | None
    ) -> "Filter":
        """Return this bare model with its seasons, its scales and its past."""
        levels, steps = self.levels(values, 0, dates), np.arange(len(values))
        taps, seasons = np.zeros((MAX_ORDER, len(found))), []
        centres, units, scales = np.ones((3, len(found)))
        for j, (x, each) in enumerate(zip(levels.T, found)):
            if each.seasons:
                periods = [s for s in each.seasons if not isinstance(s, str)]
                fitter = SeasonFitter(self._terms(periods, steps, dates))
                season = fitter.fit(x, is_label=False)
                x = fitter.held_out(season, x)
                seasons.append((j, periods, asdict(season)))
            x = x[-FITTED_ROWS:]
            known = x[x == x] if (x == x).any() else np.zeros(1)
            # A few gross outliers must not set the coefficients.
            low, high = (order_statistic(known, share) for share in (0.002, 0.998))
            known = known.clip(low, high)
            centres[j], units[j] = known.mean(), deviation_of(known)
            # The changes of a counter vary only by the rounding of its values.
            size = abs(centres[j]) * (len(values) if self.wanders[j] else 1e-3)
            if units[j] <= 1e-11 * size:
                units[j] = abs(centres[j]) or 1
            elif each:
                x = (x.clip(low, high) - centres[j]) / units[j]
                most = min(MAX_ORDER, len(known) // ROWS_PER_TERM)
                penalty = np.log(len(x))
                slopes, noise = autoregression(x, x[:, None], None, most, penalty)
                taps[: len(slopes), j] = slopes[:, 0]
                scales[j] = max(noise, 1e-12) ** 0.5 if len(slopes) else 1
        taps = taps[: np.flatnonzero(taps.any(axis=1)).max(initial=-1) + 1]
        fitted = seasons, centres, units, taps, scales
        return Filter(self.floors, self.wanders, self.cycles, *fitted)

    @property
    def reach(self) -> int:
        """How many earlier rows an innovation needs."""
        return len(self.taps) + BRIDGED_ROWS * bool(self.wanders.any())

    @property
    def has_past(self) -> Array:
        """Whether each column's innovations are other than its values."""
        return np.asarray(self.taps.any(axis=0) | self.wanders)

    @lazy
    def calendar(self) -> Calendar:
        return Calendar([Cycle(**fields) for fields in self.cycles])

    def _terms(self, periods: list[float], steps: Array, dates: Array | None) -> Terms:
        """Return the harmonics of the calendar, and of these periods, at some rows."""
        seasons = [] if dates is None else self.calendar.terms(dates).seasons
        own = (season_of_period(period, steps) for period in periods)
        return Terms(np.ones((1, len(steps))), [*seasons, *own])

    @np.errstate(all="ignore")
    def levels(
        self, values: Array, start: int = 0, dates: Any = None, are_fitted: bool = False
    ) -> Array:
        """Return the levels of consecutive rows, of which the first is ``start`` rows
        after the fit's first. A change is NaN at the first row, and after a long gap.

        If they ``are_fitted`` rows, they are put as far from their season as later ones
        lie.
        """
        levels, wanders = values.copy(), self.wanders
        if (logged := self.floors > 0).any():
            levels[:, logged] = np.log(values[:, logged].clip(self.floors[logged]))
        if wanders.any():
            levels[:, wanders] = _changes(levels[:, wanders])
        terms: dict[tuple, Terms] = {}
        for j, periods, fields in self.seasons:
            if (key := tuple(periods)) not in terms:
                terms[key] = self._terms(periods, start + np.arange(len(values)), dates)
            season, x = ColumnSeason(**fields), levels[:, j]
            if are_fitted:
                levels[:, j] = SeasonFitter(terms[key]).held_out(season, x)
            else:
                levels[:, j] = season.adjusted(x, terms[key])
        return np.asarray(((levels - self.centres) / self.units).clip(-FAR, FAR))

    def innovations(self, levels: Array, are_fitted: bool = False) -> Array:
        """Return the innovations of those levels, with NaN where a row is missing or
        lacks too much of its past, as the first rows do.

        A fit of p lags to n rows leaves later errors (n + p) / (n - p) times the
        variance of its own (Akaike, 1969). If they ``are_fitted`` rows, they are scaled
        up by that.
        """
        if not len(self.taps):
            return np.asarray(levels / self.scales)
        past = np.vstack([np.full(self.taps.shape, np.nan), levels[:-1]])
        is_gap = np.isnan(past)
        past[is_gap] = 0
        lacking = _lagged_sums(is_gap * 1.0, np.square(self.taps))
        errors = (levels - _lagged_sums(past, self.taps)) / self.scales
        if are_fitted:
            n, p = min(len(levels), FITTED_ROWS), np.count_nonzero(self.taps, axis=0)
            errors *= np.sqrt((n + p) / (n - p))
        return np.where(lacking <= MISSING_PAST, errors, np.nan)


def _changes(values: Array) -> Array:
    """Return each column's change for each row since its last value."""
    times = np.arange(len(values))[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, times))
    before = np.vstack([latest[:1], latest[:-1]])
    steps = np.where(times - before <= BRIDGED_ROWS, times - before, np.nan)
    return np.asarray((values - np.take_along_axis(values, before, 0)) / steps)


def _lagged_sums(past: Array, taps: Array) -> Array:
    """Return sum_k taps[k - 1] x[t - k], where ``past`` is x from len(taps) rows before
    the first t to one row before the last.
    """
    return np.einsum("tjk,kj->tj", sliding_window_view(past, len(taps), 0), taps[::-1])
