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

import numpy as np

from .._data.layout import Data, row_names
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
from .._statistics.mmd import contrasts_of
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
from .._utils.arrays import Array, slices_of
from .._utils.parallel import memory_budget
from .._utils.validation import warn
from ..exceptions import NonStationarityWarning
from .step_fit import MOST_STEPS
from .stretch import MIN_STRETCH, Finding, Settings, find_in_stretch

# Beside its steps, a series that is worth fewer independent rows than the first number
# wanders. One with fewer than the second to a stretch is short.
_WANDERING_ROWS, _SHORT_ROWS = 8, 40

#: For the first row of each new stretch, what changed there, the strongest first.
Changes = dict[int, list[Finding]]


def search_series(data: Data, settings: Settings, finds_season: bool) -> "Search":
    """Search the data's one variable, which may hold NaN, for changes, and return the
    finished search.

    With ``finds_season``, it loses each cycle of the calendar that it shows. A step
    hides a season that is fitted without it, or bends it. So the season is fitted again
    beside the steps of a first search, or else the likeliest ones.
    """
    (table,), dates, cycles = data.variables, data.layout.dates, data.layout.cycles
    if finds_season := finds_season and dates is not None:
        cycles = shown_cycles(dates, table.values, table.is_label)
    first = Search(data, settings, cycles)
    if not (first.whole and (finds_season or cycles)):
        return first
    likeliest = max(first.whole, key=lambda finding: finding.fit.share)
    cuts = (list(first.changes) or likeliest.rows)[:MOST_STEPS]
    contrasts = contrasts_of(np.diff([0, *cuts, len(table)]).tolist()) if cuts else None
    cycles = cycles or shown_cycles(dates, table.values, table.is_label, contrasts)
    return Search(data, settings, cycles, contrasts) if cycles and cuts else first


class Search:
    """The changes in a table, once it has lost these ``cycles`` of the calendar. They
    are fitted beside the ``contrasts`` between its stretches, if any are known.
    """

    def __init__(
        self,
        data: Data,
        settings: Settings,
        cycles: Sequence[str],
        contrasts: Array | None = None,
    ) -> None:
        (table,), dates = data.variables, data.layout.dates
        self.settings, self.cycles = settings, list(cycles)
        #: The table as the tests see it, and its values as a summary tells of them.
        self.table, self.described = table, table.values
        #: The waves of a season that labels and ties keep; shape (n, n_waves).
        self._waves: Array | None = None
        if cycles and dates is not None:
            fitter = SeasonFitter(Calendar.of(cycles, dates).terms(dates), contrasts)
            values, terms = table.values, fitter.terms
            seasons = fit_columns(fitter, values, table.is_label, settings.kernel)
            self.table = replace(table, values=adjusted_table(seasons, values, terms))
            self.described = described_table(seasons, values, terms)
            if kept := [season for season in seasons if season.is_kept_by_values]:
                # The weakest are left out, if all would not fit in memory.
                most = int(memory_budget() / (4 * 8 * len(table)))
                self._waves = terms.waves(harmonics_of(kept)[:most])
        self._tested: dict[tuple[int, int], list[Finding]] = {}
        #: The findings on the whole series, the most significant first.
        self.whole = self._test(0, len(table))
        self.significant = [f for f in self.whole if f.pvalue.value <= settings.alpha]
        # A retest gives some changes new neighbours, so there are two. Steps that all
        # fail it may be significant only together.
        candidates = self._segment()
        self.changes = self._retest(self._retest(candidates)) or candidates

    def _test(self, start: int, stop: int, several: bool = True) -> list[Finding]:
        """Return the findings in a stretch, which is tested only once. Within the
        series, only those that are significant matter.
        """
        if (start, stop) not in self._tested:
            waves = None if self._waves is None else self._waves[start:stop]
            table = self.table.take(slice(start, stop))
            level = self.settings.alpha if len(table) < len(self.table) else 1.0
            settings = self.settings._replace(level=level, several=several)
            self._tested[start, stop] = find_in_stretch(table, waves, start, settings)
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
                weaker += [f for f in abrupt[1:] if f.subject.kind != "together"]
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
            findings = self._test(start, stop, several=False)
            reach = max(min(row - start, stop - row) // 4, MIN_STRETCH)
            near = [
                finding
                for finding in self._abrupt(findings)
                if finding.subject == first.subject
                or min(abs(other - row) for other in finding.rows) <= reach
            ]
            again = [f for f in findings if f.subject == first.subject]
            stands_out = any(fit.standing > 0 for f in again for fit in f.fits)
            if near:
                rows = min(near, key=lambda finding: finding.follows_gap).rows
                changes[rows[0] if len(rows) == 1 else row] = near
            elif stop - start < MIN_STRETCH or stands_out:
                changes[row] = [first]
        return changes


# The warnings


def warn_of_doubts(search: Search, data: Data) -> bool:
    """Give each warning that puts the dates in doubt, and say whether there was one."""
    permutes = search.settings.null is not None
    if drifting := [f for f in search.whole if _drifts(search, f)]:
        remedy = "Drop ids and years, and test the differences (returns, not prices)."
        warn_of_drift(_names(search, drifting), remedy)
    if sign := panel_sign(data.layout, [search.table]):
        warn_of_panel(sign, "Test each unit alone, or give each a column.")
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
    if may_be_gradual := over_trend <= math.log(len(search.table)):
        warn(
            f"In {names}, a trend explains the rows nearly as well as a step. The "
            "change may be gradual, so its date is not sure.",
            NonStationarityWarning,
        )
    return any([drifting, sign, serial, is_short, may_be_gradual])


def warn_of_misses(search: Search, data: Data) -> list[int]:
    """Give each warning that a change may have been missed. Returns the rows at which
    the likeliest such change would be.
    """
    table, settings = search.table, search.settings
    has_value = ~np.isnan(table.values)
    if settings.kernel.name != "adaptive":
        has_value &= table.complete[:, None]
    if short := np.flatnonzero(has_value.sum(axis=0) < MIN_STRETCH).tolist():
        warn_of_untested(joined(column_in_words(table.columns[j]) for j in short))
    floor = 1 / (settings.n_resamples + 1)
    if settings.null and not settings.null.tail and floor > settings.alpha:
        warn_of_few_draws(settings.n_resamples, floor, settings.alpha)
    hidden = [f for f in search.whole if _may_hide_change(search, f)]
    # The table's axes repeat what its columns show.
    of_columns = [finding for finding in hidden if finding.subject.column is not None]
    if not (hidden := of_columns or ([] if search.significant else hidden)):
        return []
    rows = hidden[0].rows
    place = joined(row_names(data, rows) or [f"row {row:,}" for row in rows])
    remedy = "If the rows are independent, use null='permutation'."
    if settings.null:
        remedy = "One split is weak on an episode, so use null='auto'."
    warn_inconclusive(f"The search near {place}", _names(search, hidden), remedy)
    return rows


def _drifts(search: Search, finding: Finding) -> bool:
    """Return whether a column trends or wanders, in its level or in the axis that its
    rejection rests on. The table's axes mix those of its columns, so they count only if
    they give the p-value.
    """
    if finding.subject.kind != "values" and finding not in search.significant[:1]:
        return False
    level, fit = finding.fits[0], finding.fit
    if finding not in search.significant:
        return level.is_trend or level.n_independent < _WANDERING_ROWS
    return level.is_trend or fit.is_gradual or fit.n_independent < _WANDERING_ROWS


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
    found, hide nothing. The axes of "together" were chosen to look like steps.
    """
    n, kind, fits = len(search.table), finding.subject.kind, finding.fits
    if finding in search.significant or kind == "together" or fits[0].is_trend:
        return False
    distances = np.abs(np.subtract.outer(finding.rows, [*search.changes]))
    if (distances <= n / 50).any(axis=1).all():
        return False
    # A relation is the likeliest of many.
    count = len(search.whole) ** (2 if kind == "relation" else 1)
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
