"""Seasons in a search for changes. A season hides a step, and a step bends a season.

A cycle of the calendar that comes only a few times is *slow*, and is fitted beside the
cuts that ``cuts_under`` finds. A column with no such cycle may have a season of its
*own*, which repeats in its rows. Either kind may change too.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._data.dates import CYCLES
from .._data.layout import Layout
from .._data.variable import Variable
from .._pipeline.views import TableModel
from .._time.clock import Cycle, season_of_period
from .._time.least_squares import Terms
from .._time.persistence import likely_periods
from .._time.seasons import SeasonFitter
from .._utils.arrays import Array, Index, class_means, unit_rows
from .places import LINE, Cut, cuts_beside_season, smooth_season
from .timing import Timing
from .views import (
    MAY_WANDER,
    MIN_STRETCH,
    Waves,
    clipped,
    clipped_scores,
    less_waves,
    without_spikes,
)

# A period is sought in so many rows. A cycle that comes fewer times than the second
# number takes a part of any step, and so is slow.
_SEASON_ROWS, _FEWEST_CYCLES = 4096, 5
# A slow cycle is cut into at most so many parts. Those of a year are then weeks.
_PARTS = 52


class LostSeason(NamedTuple):
    """The cycles of the calendar in some rows of a table."""

    #: What each column's values have lost, on any scale; shape (n, n_columns). That of
    #: one ``column`` has the shape (n,).
    lost: Array
    #: What is left for the features to lose, if anything is.
    waves: Waves | None

    def column(self, j: int) -> "LostSeason":
        return self._replace(lost=self.lost[:, j])

    def take(self, rows: Index) -> "LostSeason":
        return LostSeason(self.lost[rows], self.waves and self.waves.take(rows))


def slow_turns(dates: Array | None, names: Iterable[str]) -> Array | None:
    """Return how many turns each date has made of the named cycle that comes only a
    few times, or None if none does. They are rounded down to its parts.
    """
    if dates is None or np.isnat(dates).any():
        return None
    days = np.ptp(dates) / np.timedelta64(1, "D")
    if not (few := [n for n in names if 1.5 < days / CYCLES[n] < _FEWEST_CYCLES]):
        return None
    cycle = Cycle.of(few[-1], dates)
    count = np.clip(round(1 / cycle.step), 1, _PARTS)
    return np.asarray(np.floor(cycle.passed(dates) * count + 1e-6) / count)


def cuts_under(turns: Array, table: Variable) -> list[Cut]:
    """Return the cuts in any column that no season of a slow cycle explains.

    They are sought in its means over the parts of the cycle, or in the shares of its
    commonest label. The first and the last part are seldom whole, and are left out.
    """
    found = set()
    for column in map(table.column, range(len(table.columns))):
        rows = np.flatnonzero(
            column.complete & (turns > turns[0]) & (turns < turns[-1])
        )
        x = column.values[rows, 0]
        if len(rows) < MIN_STRETCH or (x == x[0]).all():
            continue
        if column.is_label[0]:
            x = 1.0 * (x == np.bincount(x.astype(int)).argmax())
        else:
            x = without_spikes(x / np.abs(x).max())
        parts, firsts, members = np.unique(turns[rows], True, True)
        means = class_means(x[:, None] - x.mean(), members)[:, 0]
        cuts = cuts_beside_season(means, (parts % 1).round(6), len(table.columns))
        found |= {
            cut if cut == LINE else Cut(int(rows[firsts[cut.row]])) for cut in cuts
        }
    return sorted(found)


def part_of_contrasts(
    values: Array, columns: Iterable[int], contrasts: Array | None, turns: Array | None
) -> Array:
    """Return the part of these columns that least squares gives to the ``contrasts``,
    beside the smooth season of any slow cycle. It is 0 in the other columns.
    """
    fitted = np.zeros(values.shape)
    if contrasts is None:
        return fitted
    season = () if turns is None else smooth_season(turns)
    terms = np.vstack([contrasts, *season, np.ones(len(values))]).T
    for j in columns:
        known = ~np.isnan(x := values[:, j])
        if unit := np.abs(x[known]).max(initial=0):
            sizes = np.linalg.lstsq(
                terms[known], without_spikes(x[known] / unit), None
            )[0]
            fitted[:, j] = unit * (sizes[: len(contrasts)] @ contrasts)
    return fitted


def less_own_season(values: Array, rows: Array) -> Array | None:
    """Return a column of numbers less a season that repeats in its ``rows``, or None if
    it has none. No dates are needed. Left in, a season that is three times as large as
    the noise hides most steps.

    Its period is the one that prewhitening finds. It is fitted about the running mean
    over one period, so that neither a step nor a trend bends it.
    """
    x, steps = values - values.mean(), rows - rows[0]
    head = np.full(min(steps[-1] + 1, _SEASON_ROWS), np.nan)
    head[steps[steps < len(head)]] = x[steps < len(head)]
    if not _may_have_season(head):
        return None
    (found,) = TableModel(Layout(len(head))).found_in(head[:, None])
    if _FEWEST_CYCLES * (period := float(next(iter(found.seasons), len(x)))) > len(x):
        return None
    x = x - uniform_filter1d(x, round(period))
    x[: round(period / 2)] = x[-round(period / 2) :] = np.nan
    terms = Terms(np.ones((1, len(x))), [season_of_period(period, steps)])
    fitted = replace(SeasonFitter(terms).fit(x, is_label=False), spread=None)
    season = -fitted.adjusted(np.zeros(len(x)), terms)
    level = values - season
    is_all = level.std() < 1e-6 * values.std()
    return None if is_all or not np.ptp(season) or _are_steps(season) else level


def _may_have_season(series: Array) -> bool:
    """Return whether a period stands out of what an AR(1) filter and a long running
    mean leave of a series with NaN in its gaps. That spares most series a full model.

    A step or a trend would raise the filter's coefficient, and so hide a slow season.
    So it is 1 + 2 r, for the autocorrelation r of the moves from row to row.
    """
    rows = np.flatnonzero(~np.isnan(series))
    if len(x := series[rows]) < MIN_STRETCH:
        return False
    (moves,) = unit_rows(clipped(np.diff(x), 0.99)[None])
    left = x[1:] - x[:-1] * min(1 + 2 * moves[1:] @ moves[:-1] / len(moves), 1)
    left -= uniform_filter1d(left, len(x) // _FEWEST_CYCLES)
    errors = np.bincount(rows[1:], clipped(left, 0.99))
    return bool(likely_periods(unit_rows(errors[None])[0]))


def _are_steps(season: Array) -> bool:
    """Return whether a season switches between two levels, which both last. Those are
    changes, even if they are evenly spaced. Two levels explain 81% of a sine.
    """
    is_high = season > (season.min() + season.max()) / 2
    length = (
        2 * min(is_high.sum(), (~is_high).sum()) / np.count_nonzero(np.diff(is_high))
    )
    return bool(length > MIN_STRETCH and np.corrcoef(season, is_high)[0, 1] ** 2 > 0.88)


def seasonal_products(
    level: Array, season: Array, timing: Timing
) -> tuple[Array, Array]:
    """Return the rows that follow another, and two standardised series there: the level
    x times the season s that it has lost, and times s[t] - s[t - 1].

    One season was fitted to all the rows. So if it changed, x holds a wave that is in
    step with s, or with its slope, on one side and against it on the other. A level
    that may wander is differenced first.
    """
    near = timing.around([0, -1], len(level))
    if (count := near.shape[1]) < MIN_STRETCH:
        return near[0], np.zeros((2, count))
    x, z = clipped_scores(level[near])
    x = clipped(x - z) if x @ z > MAY_WANDER * count else x
    now, before = unit_rows(season[near] / np.abs(season).max())
    return near[0], unit_rows(x * np.array([now, now - before]))


def by_schedule(x: Variable, waves: Waves | None) -> list[Array]:
    """Return the rows that a column has. If it has a season, those at the times when it
    mostly takes one value, such as closed hours, come apart from the others. Among
    them, a schedule that stops would look like one more cycle.
    """
    rows = np.flatnonzero(x.complete)
    if waves is None or len(x.columns) > 1 or not len(rows):
        return [rows]
    _, codes, counts = np.unique(x.values[rows, 0], False, True, True)
    is_usual = codes == counts.argmax()
    left = less_waves(is_usual[None] - is_usual.mean(), waves.take(rows)).sum(axis=0)
    is_closed = is_usual - left > 0.75
    return [rows[~is_closed], rows[is_closed]]
