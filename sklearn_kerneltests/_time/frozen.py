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
from dataclasses import asdict, dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.past import autoregression
from .._data.variable import FAR
from .._utils.arrays import Array, deviation_of, lazy, order_statistic
from .autoregression import MISSING_PAST
from .clock import Calendar, Cycle, season_of_period
from .innovations import TakenOut
from .least_squares import Terms
from .persistence import MAX_ORDER, ROWS_PER_TERM
from .seasons import ColumnSeason, SeasonFitter

# The latest rows that are fitted. More would hardly move a coefficient.
FITTED_ROWS = 20_000
# A series wanders if it is worth fewer independent rows. For AR(1) that is Dickey and
# Fuller's test of a unit root at about the 1% level: n (1 - a) < 20.
_WANDERING_ROWS = 10


@dataclass(frozen=True, eq=False)
class Filter:
    """The frozen model of each of d columns. Estimators store the fields."""

    #: Where a column is taken in logarithms, the value at which it is cut off below;
    #: and otherwise 0.
    floors: Array
    #: Whether each is taken in its changes.
    wanders: Array
    #: The levels are given the mean 0 and about the variance 1, by these.
    centres: Array
    units: Array
    #: The a_k from lag 1 on, of shape (n_lags, d); and the errors' standard deviations.
    taps: Array
    scales: Array
    #: The fields of each ``Cycle`` of the calendar. For each column that has a season:
    #: its position, its periods in rows, and the fields of its ``ColumnSeason``.
    cycles: list[dict] = field(default_factory=list)
    seasons: list[tuple[int, list[float], dict]] = field(default_factory=list)

    @staticmethod
    def fit(
        values: Array, found: Sequence[TakenOut], dates: Array | None = None
    ) -> "Filter":
        """Fit a table of shape (n, d), with NaN in its gaps.

        ``found`` says what prewhitening found in each column. A column gets a past only
        if something was, and its changes are taken if that was a trend or a break.
        """
        names = {s for each in found for s in each.seasons if isinstance(s, str)}
        calendar = Calendar([]) if dates is None else Calendar.of([*names], dates)
        floors = [
            np.nanmin(x) / 1e3 if f.is_logged else 0 for x, f in zip(values.T, found)
        ]
        wanders = np.array([each.trend or each.n_breaks > 0 for each in found], bool)
        zeros, ones = np.zeros(len(found)), np.ones(len(found))
        bare = Filter(
            np.array(floors), wanders, zeros, ones, np.empty((0, len(found))), ones
        )
        bare = replace(bare, cycles=list(map(asdict, calendar.cycles)))
        model, n_independent = bare._fitted(values, found, dates)
        is_slow = (n_independent < _WANDERING_ROWS) & model.taps.any(axis=0)
        if (is_slow & ~wanders).any():
            model, _ = replace(bare, wanders=wanders | is_slow)._fitted(
                values, found, dates
            )
        return model

    def _fitted(
        self, values: Array, found: Sequence[TakenOut], dates: Array | None
    ) -> tuple["Filter", Array]:
        """Return this bare model with its seasons and its past; and how many
        independent rows each column's levels are worth, n var(level) (1 - sum_k a_k)^2
        / scale^2.
        """
        levels, steps = self.levels(values, 0, dates), np.arange(len(values))
        taps, seasons = np.zeros((MAX_ORDER, len(found))), []
        (centres, units), scales = np.zeros((2, len(found))), np.ones(len(found))
        for j, (x, each) in enumerate(zip(levels.T, found)):
            if each.seasons:
                periods = [s for s in each.seasons if not isinstance(s, str)]
                fitter = SeasonFitter(self._terms(periods, steps, dates))
                season = fitter.fit(x, is_label=False)
                x = fitter.held_out(season, x)
                seasons.append((j, periods, asdict(season)))
            x = x[-FITTED_ROWS:]
            # A few gross outliers must not set the coefficients.
            known = x[~np.isnan(x)] if (x == x).any() else np.zeros(1)
            x = x.clip(*(order_statistic(known, q) for q in (0.002, 0.998)))
            known = (x[~np.isnan(x)] if (x == x).any() else known) / len(known)
            centres[j], units[j] = known.sum(), deviation_of(known) * len(known) or 1
            if each:
                x, most = (
                    (x - centres[j]) / units[j],
                    min(MAX_ORDER, len(known) // ROWS_PER_TERM),
                )
                slopes, noise = autoregression(
                    x, x[:, None], None, most, np.log(len(x))
                )
                taps[: len(slopes), j] = slopes[:, 0]
                scales[j] = max(noise, 1e-12) ** 0.5 if len(slopes) else 1
        order = np.flatnonzero(taps.any(axis=1)).max(initial=-1) + 1
        parts = centres, units, taps[:order], scales, self.cycles, seasons
        worth = (levels == levels).sum(axis=0) * np.square(
            (1 - taps.sum(axis=0)) / scales
        )
        return Filter(self.floors, self.wanders, *parts), worth

    @property
    def reach(self) -> int:
        """How many earlier rows an innovation needs."""
        return len(self.taps) + bool(self.wanders.any())

    @lazy
    def calendar(self) -> Calendar:
        return Calendar([Cycle(**fields) for fields in self.cycles])

    def _terms(self, periods: list[float], steps: Array, dates: Array | None) -> Terms:
        """Return the harmonics of the calendar, and of these periods, at some rows."""
        seasons = [] if dates is None else self.calendar.terms(dates).seasons
        own = (season_of_period(period, steps) for period in periods)
        return Terms(np.ones((1, len(steps))), [*seasons, *own])

    @np.errstate(over="ignore", invalid="ignore")
    def levels(
        self,
        values: Array,
        start: int,
        dates: Array | None = None,
        are_fitted: bool = False,
    ) -> Array:
        """Return the levels of consecutive rows, of which the first is ``start`` rows
        after the fit's first. A change is NaN at the first row, and after a gap.

        If they ``are_fitted`` rows, they are put as far from their season as later ones
        lie.
        """
        levels = values.copy()
        if (logged := self.floors > 0).any():
            levels[:, logged] = np.log(
                np.maximum(values[:, logged], self.floors[logged])
            )
        if self.wanders.any():
            levels[:, self.wanders] = np.diff(
                levels[:, self.wanders], axis=0, prepend=np.nan
            )
        terms: dict[tuple, Terms] = {}
        for j, periods, fields in self.seasons:
            if (key := tuple(periods)) not in terms:
                terms[key] = self._terms(periods, start + np.arange(len(values)), dates)
            season, x = ColumnSeason(**fields), levels[:, j]
            levels[:, j] = (
                SeasonFitter(terms[key]).held_out(season, x)
                if are_fitted
                else season.adjusted(x, terms[key])
            )
        return np.asarray(((levels - self.centres) / self.units).clip(-FAR, FAR))

    def innovations(self, levels: Array) -> Array:
        """Return the innovations of those levels, with NaN where a row is missing or
        lacks too much of its past, as the first rows do.
        """
        if not len(self.taps):
            return levels / self.scales
        past = np.vstack([np.full(self.taps.shape, np.nan), levels[:-1]])
        is_gap = np.isnan(past)
        past[is_gap] = 0
        lacking = _lagged_sums(is_gap * 1.0, np.square(self.taps))
        errors = (levels - _lagged_sums(past, self.taps)) / self.scales
        return np.where(lacking <= MISSING_PAST, errors, np.nan)


def _lagged_sums(past: Array, taps: Array) -> Array:
    """Return sum_k taps[k - 1] x[t - k], where ``past`` is x from len(taps) rows before
    the first t to one row before the last.
    """
    return np.einsum("tjk,kj->tj", sliding_window_view(past, len(taps), 0), taps[::-1])
