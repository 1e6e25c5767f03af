"""The search for all the changes in a series.

The whole series is tested first, which gives the p-value. If that rejects, the series
is cut at the steps and each stretch is tested in turn, with bandwidths and spectra of
its own: binary segmentation (Vostrikova, 1981). Last, each change is tested again
between its neighbours, which places it and says what changed there.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._data.dates import CYCLES
from .._data.layout import Data
from .._time.clock import Calendar
from .._time.seasons import (
    SeasonFitter,
    adjusted_table,
    described_table,
    fit_columns,
    harmonics_of,
    shown_cycles,
    with_whole_shifts,
)
from .._utils.arrays import Array, lazy
from .._utils.parallel import memory_budget
from .cycles import (
    LostSeason,
    cuts_under,
    less_own_season,
    part_of_contrasts,
    slow_turns,
)
from .hypotheses import Settings
from .places import LINE, Cut, trend_columns
from .step_fit import MOST_STEPS
from .stretch import Finding, find_in_stretch
from .timing import Timing
from .views import MIN_STRETCH, Waves

#: For the first row of each new stretch, what changed there, the strongest first.
Changes = dict[int, list[Finding]]


def search_series(data: Data, timing: Timing, settings: Settings) -> "Search":
    """Search the data's one variable, which may hold NaN, for changes, and return the
    finished search.

    If it ``finds_season``, it loses each cycle of the calendar that it shows. A step or
    a trend hides a season that is fitted without it, or bends it. So the season is
    fitted again beside the cuts of a first search, or else the likeliest ones.

    A cycle that comes only a few times can take most of a step, which a first search
    would then miss. So under such a slow cycle, the large cuts are found beforehand.
    They also replace the likeliest ones, since a slow season that is fitted beside a
    chance step makes it look real.
    """
    (table,), dates, cycles = data.variables, data.layout.dates, data.layout.cycles
    finds_season = settings.finds_season and dates is not None
    turns = slow_turns(dates, CYCLES if finds_season else cycles)
    large = [] if turns is None else cuts_under(turns, table)
    if turns is not None and settings.at is not None:
        large = sorted({*large, Cut(settings.at)})
    beside = _contrasts(len(table), large)
    if finds_season:
        numbers = np.flatnonzero(~table.is_label)
        left = table.values - part_of_contrasts(table.values, numbers, beside, turns)
        cycles = shown_cycles(dates, left, table.is_label, beside)
    first = Search(data, timing, settings, cycles, large)
    if not (first.whole and (finds_season or cycles)):
        return first
    rows = list(first.changes) or max(first.whole, key=lambda f: f.fit.share).rows
    cuts = [Cut(row, bends) for row in rows for bends in {False, bool(first.trending)}]
    if turns is not None and not first.changes:
        cuts = large * bool(first.trending)
    cuts = list(dict.fromkeys([LINE] * bool(first.trending) + cuts))
    if (beside := _contrasts(len(table), cuts)) is None:
        return first
    trends = part_of_contrasts(table.values, first.trending, beside, turns)
    if finds_season and (first.trending or not cycles):
        cycles = shown_cycles(dates, table.values - trends, table.is_label, beside)
    if not (cycles or first.cycles):
        return first
    return Search(data, timing, settings, cycles, cuts, trends)


def _contrasts(n: int, cuts: Sequence[Cut]) -> Array | None:
    """Return the centred regressors of these cuts, or None if there are none."""
    columns = trend_columns(n, cuts[:MOST_STEPS])[2:]
    return columns - columns.mean(axis=1, keepdims=True) if len(columns) else None


class Search:
    """The changes in a table, once it has lost these ``cycles`` of the calendar. They
    are fitted beside any ``cuts``, and to what its ``trends`` leave.
    """

    def __init__(
        self,
        data: Data,
        timing: Timing,
        settings: Settings,
        cycles: Sequence[str],
        cuts: Sequence[Cut],
        trends: Array | float = 0.0,
    ) -> None:
        (table,), dates = data.variables, data.layout.dates
        # A season is sought in the rows of one series, if the calendar has none.
        if cycles or timing.units is not None or settings.null:
            settings = settings._replace(finds_season=False)
        self.timing, self.settings, self.cycles = timing, settings, list(cycles)
        #: The table as the tests see it, and its values as a summary tells of them.
        self.table, self.described = table, table.values
        self._season = LostSeason(np.broadcast_to(0.0, table.values.shape), None)
        if cycles and dates is not None:
            contrasts = _contrasts(len(table), cuts)
            fitter = SeasonFitter(Calendar.of(cycles, dates).terms(dates), contrasts)
            values, terms = table.values - trends, fitter.terms
            seasons = fit_columns(fitter, values, table.is_label, settings.kernel)
            edges = sorted({0, *(cut.row for cut in cuts), len(table)})
            adjusted, self.described = (
                with_whole_shifts(
                    seasons, each(seasons, values, terms), terms, np.diff(edges)
                )
                + trends
                for each in (adjusted_table, described_table)
            )
            self.table = replace(table, values=adjusted)
            waves = None
            if kept := [season for season in seasons if season.is_kept_by_values]:
                # The weakest are left out, if all would not fit in memory.
                most = int(memory_budget() / (4 * 8 * len(table)))
                harmonics = terms.waves(harmonics_of(kept)[:most])
                beside = harmonics[:, :0] if contrasts is None else contrasts.T
                waves = Waves(harmonics, beside)
            self._season = LostSeason(table.values / 2 - self.described / 2, waves)
        self._tested: dict[tuple[int, int], list[Finding]] = {}
        #: The findings on the whole series, the most significant first.
        self.whole = self._test(0, len(table))
        self.significant = [f for f in self.whole if f.pvalue.value <= settings.alpha]
        subjects, width = {f.subject for f in self.whole}, len(table.columns)
        #: The positions of the columns that have a straight trend.
        self.trending = [j for j in range(width) if ("trend", j) in subjects]

    @lazy
    def changes(self) -> Changes:
        """The changes, in time order.

        A retest gives some of them new neighbours, so there are two. Steps that all
        fail it may be significant only together.
        """
        if self.settings.at is not None:
            return {self.settings.at: self.significant} if self.significant else {}
        candidates = self._segment()
        return self._retest(self._retest(candidates)) or candidates

    @lazy
    def gradual(self) -> list[Finding]:
        """The significant changes that have no date, in a column's spread or dynamics
        or in a relation. One in a column also moves that column's relations.
        """
        found = [f for f in self.significant if f.is_gradual]
        own = {finding.subject.column for finding in found}
        return [finding for finding in found if own.isdisjoint(finding.pair)]

    @lazy
    def lasting_trends(self) -> list[int]:
        """The columns that have a straight trend between the changes too."""
        stretches = pairwise([0, *self.changes, len(self.table)])
        if self.settings.at is not None or not self.trending:
            return self.trending
        subjects = {f.subject for stretch in stretches for f in self._test(*stretch)}
        return [j for j in self.trending if ("trend", j) in subjects]

    @lazy
    def without_own_season(self) -> dict[int, Array]:
        """By column, the values that a summary tells of, if they have a season of their
        own. It stays in a column whose strongest change is not of its level, since that
        may be a change of the season.
        """
        found: dict[int, Array] = {}
        is_told = self.significant or self.settings.at is not None
        if not (is_told and self.settings.finds_season):
            return found
        strongest = {f.subject.column: f for f in reversed(self.significant)}
        for j in np.flatnonzero(~self.table.is_label).tolist():
            values, best = self.described[:, j].copy(), strongest.get(j)
            rows = np.flatnonzero(~np.isnan(values))
            is_of_level = not best or (
                best.subject.kind not in ("dynamics", "season")
                and best.fit is best.fits[0]
            )
            if is_of_level and len(np.unique(values[rows])) > 1:
                unit = np.abs(values[rows]).max()
                if (level := less_own_season(values[rows] / unit, rows)) is not None:
                    values[rows] = unit * level
                    found[j] = values
        return found

    def _test(self, start: int, stop: int, **changed: Any) -> list[Finding]:
        """Return the findings in a stretch, which is tested only once. Within the
        series, only those that are significant matter. Some settings may be
        ``changed``.
        """
        if (start, stop) not in self._tested:
            season = self._season.take(slice(start, stop))
            table = self.table.take(slice(start, stop))
            timing = self.timing.take(slice(start, stop))
            level = self.settings.alpha if len(table) < len(self.table) else 1.0
            settings = self.settings._replace(level=level, **changed)
            findings = find_in_stretch(table, timing, season, start, settings)
            self._tested[start, stop] = findings
        return self._tested[start, stop]

    def _abrupt(self, findings: list[Finding]) -> list[Finding]:
        """Return the findings that are significant, and that no trend explains as
        well.
        """
        alpha = self.settings.alpha
        return [f for f in findings if f.pvalue.value <= alpha and not f.fit.is_gradual]

    def _segment(self) -> Changes:
        """Return the candidate changes, by binary segmentation.

        The strongest finding cuts a stretch, until none is significant, or it has under
        sqrt(n) rows. Stretches share alpha by their lengths, so that many do not add
        false changes.

        A weaker finding elsewhere in a stretch may be too weak, or too near the cut, to
        be found again in its part. So its steps are kept too. Without that, a step of 1
        that comes 30 rows after a large one in another column is mostly lost.
        """
        found: Changes = {}
        n, weaker, stretches = len(self.table), [], [(0, len(self.table))]
        floor = 1 / (self.settings.n_resamples + 1) if self.settings.null else 0.0
        while stretches:
            start, stop = stretches.pop()
            level = max(self.settings.alpha * ((stop - start) / n), floor)
            findings = self._test(start, stop) if stop - start > n**0.5 else []
            abrupt = self._abrupt(findings)
            if abrupt and abrupt[0].pvalue.value <= level:
                found |= dict.fromkeys(abrupt[0].rows, abrupt[:1])
                stretches += pairwise([start, *abrupt[0].rows, stop])
                weaker += [f for f in abrupt[1:] if _is_apart(f, abrupt)]
        for finding in weaker:
            for row in finding.rows:
                if min(abs(row - other) for other in found) >= MIN_STRETCH:
                    found[row] = [finding]
        return dict(sorted(found.items()))

    def _retest(self, candidates: Changes) -> Changes:
        """Return the candidates that survive a second test, at their new places.

        A change that was placed while others were unknown may be a little off, or the
        double of another. So each is tested again, as the one step between its
        neighbours.

        One of many may not be significant alone. It stays if it stands out of the
        autocorrelation that it leaves.
        """
        changes: Changes = {}
        stops = [*list(candidates)[1:], len(self.table)]
        for (row, (first, *_)), stop in zip(candidates.items(), stops):
            start = max(changes, default=0)
            moves = first.subject.kind == "dynamics"
            findings = self._test(start, stop, several=False, has_dynamics=moves)
            reach = max(min(row - start, stop - row) // 4, MIN_STRETCH)
            near = [
                finding
                for finding in self._abrupt(findings)
                if finding.subject == first.subject
                or min(abs(other - row) for other in finding.rows) <= reach
            ]
            again = [f for f in findings if f.subject == first.subject]
            stands_out = any(fit.standing > 0 for f in again for fit in f.telling)
            if near:
                sharp = [near[0], *(f for f in near if f.subject.kind != "dynamics")]
                rows = min(sharp, key=lambda finding: finding.follows_gap).rows
                changes[rows[0] if len(rows) == 1 else row] = near
            elif stop - start < MIN_STRETCH or stands_out:
                changes[row] = [first]
        return changes


def _is_apart(finding: Finding, findings: list[Finding]) -> bool:
    """Return whether a finding is more than an echo of the others. A change in one
    column shows in the columns together, and a step in its level in its dynamics and
    its season.
    """
    kind, j = finding.subject
    n_of_column = sum(other.subject.column == j for other in findings)
    return n_of_column == 1 if kind in ("dynamics", "season") else kind != "together"
