"""The search for all the changes in a series, and the doubts about what it finds.

The whole series is tested first, which gives the p-value. If that rejects, the series
is cut at the steps and each stretch is tested in turn, with bandwidths and spectra of
its own: binary segmentation (Vostrikova, 1981). Last, each change is tested again
between its neighbours, which places it and says what changed there.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._data.layout import Data, row_names, rows_as_passed
from .._features.choice import BoundKernel, KernelChoice
from .._pipeline.checks import is_large, would_be_significant
from .._pipeline.checks_in_time import panel_sign
from .._report.warnings import (
    warn_inconclusive,
    warn_of_drift,
    warn_of_few_draws,
    warn_of_panel,
    warn_of_serial_dependence,
    warn_of_short_series,
    warn_of_untested,
)
from .._report.words import column_in_words, joined, joined_once
from .._time.clock import Calendar
from .._time.persistence import significant_autocorrelations
from .._time.seasons import (
    SeasonFitter,
    adjusted_table,
    described_table,
    fit_columns,
    harmonics_of,
    shown_cycles,
)
from .._utils.arrays import Array, lazy, slices_of
from .._utils.parallel import memory_budget
from .._utils.validation import warn
from ..exceptions import LowPowerWarning, NonStationarityWarning
from .hypotheses import MIN_STRETCH, Settings
from .places import LEAST_CELLS, Cut, trend_columns
from .step_fit import MOST_STEPS
from .stretch import Finding, find_in_stretch
from .timing import Timing

# Beside its steps, a series that is worth fewer independent rows than the first number
# wanders. One with fewer than the second to a stretch is short.
_WANDERING_ROWS, _SHORT_ROWS = 8, 40

#: For the first row of each new stretch, what changed there, the strongest first.
Changes = dict[int, list[Finding]]


def search_series(
    data: Data, timing: Timing, settings: Settings, finds_season: bool
) -> "Search":
    """Search the data's one variable, which may hold NaN, for changes, and return the
    finished search.

    With ``finds_season``, it loses each cycle of the calendar that it shows. A step or
    a trend hides a season that is fitted without it, or bends it. So the season is
    fitted again beside the cuts of a first search, or else the likeliest ones.
    """
    (table,), dates, cycles = data.variables, data.layout.dates, data.layout.cycles
    if finds_season := finds_season and dates is not None:
        cycles = shown_cycles(dates, table.values, table.is_label)
    first = Search(data, timing, settings, cycles)
    if not (first.whole and (finds_season or cycles)):
        return first
    likeliest = max(first.whole, key=lambda finding: finding.fit.share)
    rows = list(first.changes) or likeliest.rows
    cuts = [Cut(row, bends) for row in rows for bends in {False, bool(first.trending)}]
    beside = trend_columns(len(table), cuts[:MOST_STEPS])[2 - bool(first.trending) :]
    if not len(beside):
        return first
    beside -= beside.mean(axis=1, keepdims=True)
    trends = np.zeros(table.values.shape)
    for j in first.trending:
        known = ~np.isnan(x := table.values[:, j])
        terms = np.vstack([beside, np.ones(len(x))]).T
        trends[:, j] = beside.T @ np.linalg.lstsq(terms[known], x[known], None)[0][:-1]
    if finds_season and (first.trending or not cycles):
        cycles = shown_cycles(dates, table.values - trends, table.is_label, beside)
    if not (cycles or first.cycles):
        return first
    return Search(data, timing, settings, cycles, beside, trends)


class Search:
    """The changes in a table, once it has lost these ``cycles`` of the calendar. They
    are fitted beside the ``contrasts`` between its stretches, if any are known, and to
    what its ``trends`` leave.
    """

    def __init__(
        self,
        data: Data,
        timing: Timing,
        settings: Settings,
        cycles: Sequence[str],
        contrasts: Array | None = None,
        trends: Array | float = 0.0,
    ) -> None:
        (table,), dates = data.variables, data.layout.dates
        self.timing, self.settings, self.cycles = timing, settings, list(cycles)
        #: The table as the tests see it, and its values as a summary tells of them.
        self.table, self.described = table, table.values
        #: The waves of a season that labels and ties keep; shape (n, n_waves).
        self._waves: Array | None = None
        if cycles and dates is not None:
            fitter = SeasonFitter(Calendar.of(cycles, dates).terms(dates), contrasts)
            values, terms = table.values - trends, fitter.terms
            seasons = fit_columns(fitter, values, table.is_label, settings.kernel)
            adjusted = adjusted_table(seasons, values, terms) + trends
            self.table = replace(table, values=adjusted)
            self.described = described_table(seasons, values, terms) + trends
            if kept := [season for season in seasons if season.is_kept_by_values]:
                # The weakest are left out, if all would not fit in memory.
                most = int(memory_budget() / (4 * 8 * len(table)))
                self._waves = terms.waves(harmonics_of(kept)[:most])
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
    def lasting_trends(self) -> list[int]:
        """The columns that have a straight trend between the changes too."""
        stretches = pairwise([0, *self.changes, len(self.table)])
        if self.settings.at is not None or not self.trending:
            return self.trending
        subjects = {f.subject for stretch in stretches for f in self._test(*stretch)}
        return [j for j in self.trending if ("trend", j) in subjects]

    def _test(self, start: int, stop: int, **changed: Any) -> list[Finding]:
        """Return the findings in a stretch, which is tested only once. Within the
        series, only those that are significant matter. Some settings may be
        ``changed``.
        """
        if (start, stop) not in self._tested:
            waves = None if self._waves is None else self._waves[start:stop]
            table = self.table.take(slice(start, stop))
            timing = self.timing.take(slice(start, stop))
            level = self.settings.alpha if len(table) < len(self.table) else 1.0
            settings = self.settings._replace(level=level, **changed)
            self._tested[start, stop] = find_in_stretch(
                table, timing, waves, start, settings
            )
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
    column shows in the columns together, and a step in its level in its dynamics.
    """
    kind, j = finding.subject
    n_of_column = sum(other.subject.column == j for other in findings)
    return kind != "together" and (kind != "dynamics" or n_of_column == 1)


# The warnings


def warn_of_doubts(search: Search, data: Data) -> bool:
    """Give each warning that puts the dates in doubt, and say whether there was one."""
    permutes = search.settings.null is not None
    if drifting := [f for f in search.whole if _drifts(search, f)]:
        remedy = "Take logarithms if it grows by a factor; or else use a longer series."
        warn_of_drift(_names(search, drifting), remedy)
    if sign := data.layout.units is None and panel_sign(data.layout, [search.table]):
        warn_of_panel(sign)
    if serial := [f for f in search.whole if permutes and _is_serial(search, f)]:
        warn_of_serial_dependence(_names(search, serial))
    if not search.changes:
        return False
    best, names = search.significant[0], _names(search, search.significant)
    # Few independent rows cannot rule out a slow swing, unless the evidence is strong.
    is_modest = not permutes and best.pvalue.value >= search.settings.alpha / 20
    fewest = _SHORT_ROWS * (len(best.fit.cuts) + 1)
    if is_short := is_modest and best.fit.n_independent < fewest:
        warn_of_short_series(names, best.fit.n_independent)
    # By AIC the steps are better than a trend, but by BIC they may not be.
    over_trend = max(finding.fit.over_trend() for finding in search.significant)
    price = math.log(len(search.table)) if search.settings.at is None else 0
    if may_be_gradual := over_trend <= price:
        warn(
            f"In {names}, a trend explains the rows nearly as well as a step. The "
            "change may be gradual, so its date is not sure.",
            NonStationarityWarning,
        )
    return any([best in drifting, sign, serial, is_short, may_be_gradual])


def warn_of_misses(search: Search, data: Data) -> list[int]:
    """Give each warning that a change may have been missed. Returns the rows at which
    the likeliest such change would be.
    """
    table, settings = search.table, search.settings
    has_value = ~np.isnan(table.values)
    if settings.kernel.name != "adaptive":
        has_value &= table.complete[:, None]
    if (n_times := len(search.timing.starts)) < min(MIN_STRETCH, len(table)):
        warn(
            f"The units have only {n_times} times, too few to date a change, so "
            "nothing was tested. Compare the times with MMDTest and the same groups.",
            LowPowerWarning,
        )
    is_short = has_value.sum(axis=0) < MIN_STRETCH
    for side in np.split(has_value, [settings.at]) if settings.at else ():
        is_short |= side.sum(axis=0) < LEAST_CELLS
    if short := np.flatnonzero(is_short).tolist():
        warn_of_untested(joined(column_in_words(table.columns[j]) for j in short))
    floor = 1 / (settings.n_resamples + 1)
    if settings.null and not settings.null.tail and floor > settings.alpha:
        warn_of_few_draws(settings.n_resamples, floor, settings.alpha)
    hidden = [f for f in search.whole if _may_hide_change(search, f)]
    # The table's axes repeat what its columns show.
    of_columns = [finding for finding in hidden if finding.subject.column is not None]
    if not (hidden := of_columns or ([] if search.significant else hidden)):
        return []
    rows = max(hidden, key=lambda finding: finding.fit.standing).rows
    passed = rows_as_passed(data.layout, rows)
    place = joined(row_names(data, rows) or [f"row {row:,}" for row in passed])
    remedy = "If the rows are independent, use null='permutation'."
    if settings.null:
        remedy = "One split is weak on an episode, so use null='auto'."
    warn_inconclusive(f"The test near {place}", _names(search, hidden), remedy)
    return rows


def _drifts(search: Search, finding: Finding) -> bool:
    """Return whether a column trends or wanders, in its level or in the axis that its
    rejection rests on. The table's axes mix those of its columns, so they count only if
    they give the p-value.
    """
    is_of_level = finding.subject.kind in ("values", "trend")
    if not is_of_level and finding not in search.significant[:1]:
        return False
    level, fit = finding.fits[0], finding.fit
    if finding not in search.significant:
        return level.is_curve or level.n_independent < _WANDERING_ROWS
    return level.is_curve or fit.is_gradual or fit.n_independent < _WANDERING_ROWS


def _is_serial(search: Search, finding: Finding) -> bool:
    """Return whether the finding's values are autocorrelated between the change
    points.
    """
    (kind, j), table = finding.subject, search.table
    if kind != "values":
        return False
    variable = table if j is None else table.column(j)
    rows = np.flatnonzero(variable.complete)
    sizes = np.diff([0, *rows.searchsorted([*search.changes]), len(rows)])
    kernel = BoundKernel(KernelChoice(), variable.take(rows)).build_default()
    wanders = finding.fits[0].n_independent < _WANDERING_ROWS
    return wanders or bool(significant_autocorrelations(kernel, slices_of(sizes)).any())


def _may_hide_change(search: Search, finding: Finding) -> bool:
    """Return whether steps that were not significant may yet be a large change.

    Either they are large, and would be significant on independent rows; their squared
    MMD is about half their share of the variance. Or they explain over 3% of it, and
    stand out of the autocorrelation that they leave, by more than a search gives by
    chance. Without that, a correlation from 0 to 0.8 among 10 columns is mostly missed
    with no warning.

    Steps that are told as a trend, or lie within 2% of the rows of a change that was
    found, hide nothing; nor within 10%, if that was in their own column. The axes of
    "together" were chosen to look like steps.
    """
    n, kind, fits = len(search.timing.starts), finding.subject.kind, finding.telling
    if finding in search.significant or kind == "together" or fits[0].is_curve:
        return False
    distances = np.abs(np.subtract.outer(finding.rows, [*search.changes]))
    is_told = any(
        f.subject.column == finding.subject.column for f in search.significant
    )
    if (distances <= len(search.table) / (10 if is_told else 50)).any(axis=1).all():
        return False
    # A relation is the likeliest of many.
    count = sum(f.subject.kind != "dynamics" for f in search.whole)
    count **= 2 if kind == "relation" else 1
    share, alpha = max(fit.share for fit in fits), search.settings.alpha
    by_chance = math.log(n) + 2 * math.log(count)
    return any(fit.standing > by_chance and fit.share > 0.03 for fit in fits) or (
        is_large(share / 2, count**2)
        and would_be_significant(share * n, 1, alpha, int((n * count) ** 0.5))
    )


def _names(search: Search, findings: Iterable[Finding]) -> str:
    """Return what the findings are about, in words."""
    names, words = search.table.columns, []
    for finding in findings:
        kind, j = finding.subject
        if finding.pair:
            a, b = (column_in_words(names[k]) for k in finding.pair)
            words.append(f"the relation of {a} to {b}")
        elif j is None:
            words.append("the columns together")
        else:
            words.append("the gaps of " * (kind == "gaps") + column_in_words(names[j]))
    return joined_once(words)
