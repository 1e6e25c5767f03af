"""Change points. The whole series is tested, and then each stretch between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import cast

import numpy as np

from .._data.layout import Data
from .._data.variable import Variable
from .._nulls.distributions import PValue
from .._nulls.samplers import entropy_of
from .._pipeline.run import run_test
from .._pipeline.specification import Specification
from .._statistics.mmd import contrasts_of
from .._time.calendar_waves import Calendar
from .._time.column_season import SeasonFitter, harmonics_of
from .._time.table_season import (
    adjusted_table,
    described_table,
    fit_columns,
    shown_cycles,
)
from .._utils.arrays import Array
from .scan import SplitResult
from .step_evidence import MIN_STRETCH
from .stretch_test import Finding, Kind, StretchTest, likeliest_cuts

#: A season is fitted beside at most so many steps.
SEASON_STEPS = 64

# The values in the waves of a season. Beyond that, the weakest are left out.
_MOST_VALUES = 2**25


@dataclass(frozen=True, eq=False)
class Tested:
    """The outcome for one stretch."""

    pvalue: PValue = PValue(1.0)
    findings: Sequence[Finding] = ()
    #: Those that are significant. If the stretch is rejected, there is at least one.
    significant: Sequence[Finding] = ()

    @property
    def dated(self) -> list[Finding]:
        """Those of them that are abrupt, from the strongest on."""
        fits = ((finding, finding.result.fit) for finding in self.significant)
        abrupt = (finding for finding, fit in fits if fit and not fit.is_gradual)
        return sorted(abrupt, key=lambda finding: finding.pvalue.log)


@dataclass(frozen=True, eq=False)
class Change:
    row: int
    #: What changed there, by the stretches on its two sides; the strongest first.
    findings: Sequence[Finding]


@dataclass(frozen=True, eq=False)
class ChangePoints:
    whole: Tested
    changes: list[Change]
    #: The table without its season, as the test saw it and as a summary tells of it.
    tested: Variable
    described: Array
    #: Those of that season.
    cycles: list[str]


def find_change_points(
    data: Data, specification: Specification, finds_season: bool
) -> ChangePoints:
    """The one variable of the data may hold NaN. With ``finds_season``, it loses each
    cycle of the calendar that it shows.
    """
    seed = entropy_of(specification.random_state)
    specification = replace(specification, random_state=seed)
    (table,), layout, n = data.variables, data.layout, data.layout.n_rows
    finds_season &= layout.dates is not None

    def with_shown(contrasts: Array | None) -> Data:
        cycles = shown_cycles(layout.dates, table.values, table.is_label, contrasts)
        return replace(data, layout=replace(layout, cycles=cycles))

    data = with_shown(None) if finds_season else data
    search = _Search.of(data, specification, [])
    if finds_season or data.layout.cycles:
        # A step hides a season that is fitted without it, or bends it.
        cuts = [change.row for change in search.changes()]
        cuts = (cuts or likeliest_cuts(search.test(0, n).findings))[:SEASON_STEPS]
        if cuts and not data.layout.cycles:
            data = with_shown(contrasts_of(np.diff([0, *cuts, n]).tolist()))
        search = _Search.of(data, specification, cuts) if data.layout.cycles else search
    whole, cycles = search.test(0, n), list(data.layout.cycles)
    return ChangePoints(whole, search.changes(), search.table, search.described, cycles)


@dataclass(frozen=True, eq=False)
class _Search:
    """Binary segmentation. Each stretch takes bandwidths and spectra of its own."""

    table: Variable
    described: Array
    #: Those of a season that the values still have; shape (n, n_waves).
    waves: Array | None
    includes_gaps: bool
    specification: Specification
    _tested: dict[tuple[int, int], Tested] = field(default_factory=dict)

    @staticmethod
    def of(data: Data, specification: Specification, cuts: list[int]) -> "_Search":
        """Any season is fitted beside steps at the ``cuts``."""
        (table,), layout = data.variables, data.layout
        if not layout.cycles:
            return _Search(table, table.values, None, data.includes_gaps, specification)
        assert layout.dates is not None
        sizes = np.diff([0, *cuts, layout.n_rows]).tolist()
        fitter = SeasonFitter(
            Calendar.of(layout.cycles, layout.dates),
            layout.dates,
            contrasts_of(sizes) if cuts else None,
        )
        values, terms = table.values, fitter.terms
        seasons = fit_columns(fitter, values, table.is_label, specification.kernels[0])
        kept = [season for season in seasons if season.is_kept_by_values]
        most = _MOST_VALUES // layout.n_rows
        return _Search(
            replace(table, values=adjusted_table(seasons, values, terms)),
            described_table(seasons, values, terms),
            terms.waves(harmonics_of(kept)[:most]) if kept else None,
            data.includes_gaps,
            specification,
        )

    @property
    def _floor(self) -> float:
        """The smallest p-value that the null resolves."""
        draws = self.specification.n_resamples
        return 1 / (draws + 1) if self.specification.null else 0.0

    def test(self, start: int, stop: int) -> Tested:
        if (start, stop) not in self._tested:
            self._tested[start, stop] = self._test(slice(start, stop))
        return self._tested[start, stop]

    def _test(self, rows: slice) -> Tested:
        kernel, alpha = self.specification.kernels[0], self.specification.alpha or 0
        test = StretchTest.of(self.table.take(rows), kernel, self.includes_gaps)
        if not test.variables:
            return Tested()
        waves = None if self.waves is None else self.waves[rows]
        data = Data(test.variables, [v.name for v in test.variables], test.layout)
        outcome = run_test(data, test.specify(self.specification, waves))
        results = cast(Sequence[SplitResult], outcome.results[0])
        findings, pvalue = test.findings(results, rows.start), outcome.decision.pvalue
        if pvalue.value > alpha:
            return Tested(pvalue, findings)
        level = max(alpha, min(finding.pvalue.value for finding in findings))
        return Tested(
            pvalue, findings, [f for f in findings if f.pvalue.value <= level]
        )

    def changes(self) -> list[Change]:
        found = self._candidates()
        candidates = [Change(row, [found[row]]) for row in sorted(found)]
        changes = self._retested(candidates)
        if [change.row for change in changes] != sorted(found):
            changes = self._retested(changes)  # Some have new neighbours.
        return changes or candidates  # They may be significant only together.

    def _retested(self, candidates: list[Change]) -> list[Change]:
        changes: list[Change] = []
        stops = [*(change.row for change in candidates[1:]), len(self.table)]
        for old, stop in zip(candidates, stops):
            start = changes[-1].row if changes else 0
            if change := self._between(start, stop, old.row, old.findings[0]):
                changes.append(change)
        return changes

    def _candidates(self) -> dict[int, Finding]:
        """Rows, with what found them. The strongest finding cuts a stretch; a weaker
        one elsewhere in it may be too weak for its part alone, so it is kept too.
        """
        found: dict[int, Finding] = {}
        weaker, stretches = [], [(0, len(self.table))]
        while stretches:
            start, stop = stretches.pop()
            tested = self.test(start, stop)
            # The stretches share alpha, so that many do not add false changes.
            level = (self.specification.alpha or 0) * ((stop - start) / len(self.table))
            dated = tested.dated
            if dated and tested.pvalue.value <= max(level, self._floor):
                strongest, *others = dated
                found |= dict.fromkeys(strongest.rows, strongest)
                stretches += pairwise([start, *strongest.rows, stop])
                weaker += [f for f in others if f.subject.kind is not Kind.ALL_COLUMNS]
        for finding in weaker:
            for row in finding.rows:
                if min(abs(row - other) for other in found) >= MIN_STRETCH:
                    found[row] = finding
        return found

    def _between(
        self, start: int, stop: int, row: int, first: Finding
    ) -> Change | None:
        """A change that was placed while others were unknown may be a little off, or
        the double of another. So it is tested again between its neighbours.
        """
        if stop - start < MIN_STRETCH:
            return Change(row, [first])
        tested = self.test(start, stop)
        reach = max(min(row - start, stop - row) // 4, MIN_STRETCH)
        near = [
            finding
            for finding in tested.dated
            if finding.subject == first.subject
            or min(abs(other - row) for other in finding.rows) <= reach
        ]
        if near:
            rows = min(near, key=lambda finding: finding.follows_gap).rows
            return Change(rows[0] if len(rows) == 1 else row, near)
        # Alone it is not significant. It stays if it stands out of what it leaves.
        least = 2 * math.log(stop - start)
        for again in (f for f in tested.findings if f.subject == first.subject):
            for fit in again.result.fits:
                score = fit.naive_score * fit.n_independent / fit.n_cosines
                if fit.standing > 0 or score > least:
                    return Change(row, [again])
        return None
