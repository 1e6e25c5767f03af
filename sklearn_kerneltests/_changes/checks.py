"""The warnings of a search for change points."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._data.layout import Layout, most_missing
from .._data.variable import Variable
from .._features.choice import BoundKernel, KernelChoice
from .._pipeline.checks_in_time import panel_sign
from .._pipeline.checks_of_power import LARGE_EFFECT, is_large, would_be_significant
from .._pipeline.specification import Specification
from .._report.words import column_in_words, joined, joined_once
from .._time.autocorrelation import significant_autocorrelations
from .._utils.arrays import lazy, slices_of
from .._utils.validation import warn
from ..exceptions import (
    KernelTestWarning,
    LowPowerWarning,
    NonStationarityWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)
from .step_evidence import MIN_STRETCH
from .step_fit import LARGE_STEP_SHARE, TREND_GAIN, StepFit
from .stretch_test import Finding, Kind

#: A series wanders if, beside its steps, it is worth fewer independent rows.
WANDERING_ROWS = 8
#: Steps are doubtful if a stretch is worth fewer independent rows on average, unless
#: their p-value is under this fraction of alpha.
ROWS_A_STRETCH, CLEAR_STEP = 40, 0.05
#: Places within this share of the rows may be those of one change.
SAME_PLACE = 0.02


@dataclass(frozen=True, eq=False)
class FinishedSearch:
    """What the checks look at. The findings are those on the whole series."""

    table: Variable
    specification: Specification
    layout: Layout
    findings: Sequence[Finding]
    significant: Sequence[Finding]
    cuts: Sequence[int]
    #: Rows by their dates or their index, if they have either.
    row_names: Callable[[Sequence[int]], list[str] | None]

    @property
    def alpha(self) -> float:
        return self.specification.alpha or 0.0

    @property
    def permutes(self) -> bool:
        return self.specification.null is not None

    @lazy
    def possible(self) -> list[Finding]:
        """Those that are not significant, and leave the test inconclusive."""
        return _possible_changes(self)

    def names(self, findings: Iterable[Finding]) -> str:
        return joined_once(map(self._name, findings))

    def _name(self, finding: Finding) -> str:
        (kind, column), columns = finding.subject, self.table.columns
        if finding.pair:
            a, b = (column_in_words(columns[j]) for j in finding.pair)
            return f"the relation of {a} to {b}"
        if column is None:
            return "the columns together"
        return "the gaps of " * (kind is Kind.GAPS) + column_in_words(columns[column])

    def telling(self) -> Iterator[tuple[Finding, StepFit]]:
        """The axis that a rejection rests on, and the first of each column. The table's
        own axes mix the changes of its columns, so they count only if those have none.
        """
        findings = self.findings
        if any(finding.subject.column is not None for finding in self.significant):
            findings = [f for f in findings if f.subject.column is not None]
        for finding in findings:
            if finding in self.significant and finding.result.fit:
                yield finding, finding.result.fit
            if finding.subject.kind is Kind.VALUES and finding.result.fits:
                yield finding, finding.result.fits[0]


def diagnose_changes(search: FinishedSearch) -> bool:
    """Gives the warnings. Returns whether any makes the places doubtful."""
    checks = (
        _trend,
        _wandering,
        _stacked,
        _too_short,
        _maybe_gradual,
        _serial_dependence,
    )
    doubts = [check(search) for check in checks]
    for warning in *doubts, _untested(search), _resolution(search), _hidden(search):
        if warning is not None:
            warn(str(warning), type(warning))
    return any(doubts)


def _stacked(search: FinishedSearch) -> Warning | None:
    if panel_sign(search.layout, [search.table]) is None:
        return None
    return SerialDependenceWarning(
        "X looks like several series stacked in one table, which hides their changes. "
        "Test each alone, or give each a column."
    )


def _is_trend(search: FinishedSearch, finding: Finding, fit: StepFit) -> bool:
    is_clear = finding in search.significant or fit.trend_gain > TREND_GAIN
    return fit.is_gradual and is_clear


def _trend(search: FinishedSearch) -> Warning | None:
    found = [f for f, fit in search.telling() if _is_trend(search, f, fit)]
    if not found:
        return None
    return NonStationarityWarning(
        f"In {search.names(found)}, a trend explains the rows as well as any step, so "
        "that change has no date. Drop ids and years. For a change in the slope, test "
        "the differences."
    )


def _wanders(fit: StepFit) -> bool:
    return fit.n_independent < min(WANDERING_ROWS, fit.n_cosines / 2)


def _wandering(search: FinishedSearch) -> Warning | None:
    found = [
        finding
        for finding, fit in search.telling()
        if _wanders(fit) and not _is_trend(search, finding, fit)
        # Another axis may have fitted fewer of the steps, and taken the rest for that.
        if finding not in search.significant or fit is finding.result.fit
    ]
    if not found:
        return None
    return NonStationarityWarning(
        f"In {search.names(found)}, the series wanders or trends, or is too short for "
        "its autocorrelation. It has no steady level, so only a sharp jump is found, "
        "and no date is sure. Test the differences (returns, not prices), or use more "
        "rows."
    )


def _too_short(search: FinishedSearch) -> Warning | None:
    """Few independent rows cannot rule out a slow part, and that has some of the
    evidence of a step.
    """

    def is_doubtful(finding: Finding) -> bool:
        fit = finding.result.fit
        if fit is None or finding.pvalue.value < CLEAR_STEP * search.alpha:
            return False
        return fit.n_independent < ROWS_A_STRETCH * (len(fit.cuts) + 1)

    found = search.significant
    if search.permutes or not search.cuts or not all(map(is_doubtful, found)):
        return None
    return SerialDependenceWarning(
        f"In {search.names(found)}, the series is short, or short for its "
        "autocorrelation, and the evidence is modest. A slow swing could pass for this "
        "change, so its date is not sure. Use more rows."
    )


def _maybe_gradual(search: FinishedSearch) -> Warning | None:
    fits = [f.result.fit for f in search.significant if f.result.fit]
    if not search.cuts or any(fit.over_trend > fit.by_search for fit in fits):
        return None
    return NonStationarityWarning(
        f"In {search.names(search.significant)}, a trend explains the rows nearly as "
        "well as a step. The change may be gradual, so its date is not sure."
    )


def _serial_dependence(search: FinishedSearch) -> Warning | None:
    if not search.permutes:
        return None
    table, found = search.table, []
    for finding in search.findings:
        kind, j = finding.subject
        if kind is not Kind.VALUES:
            continue
        variable = table if j is None else table.column(j)
        rows = np.flatnonzero(variable.complete)
        sizes = np.diff([0, *rows.searchsorted(search.cuts), len(rows)])
        kernel = BoundKernel(KernelChoice(), variable.take(rows)).build_default()
        is_slow = finding.result.fits and _wanders(finding.result.fits[0])
        if is_slow or significant_autocorrelations(kernel, slices_of(sizes)).any():
            found.append(finding)
    if not found:
        return None
    return SerialDependenceWarning(
        f"In {search.names(found)}, the rows are serially dependent, so permuting them "
        "gives too small a p-value, and false change points. Use null='auto'."
    )


def _untested(search: FinishedSearch) -> Warning | None:
    table, least = search.table, MIN_STRETCH
    counts = np.count_nonzero(~np.isnan(table.values), axis=0)
    is_whole = search.specification.kernels[0].name != "adaptive"
    if (table.complete.sum() if is_whole else counts.max()) < least:
        return ResolutionWarning(
            f"X has under {least} rows with {'all their ' * is_whole}values, which are "
            f"too few to show a change in those.{most_missing([table])} Use more rows, "
            "or drop the columns that are mostly missing."
        )
    if short := [table.columns[j] for j in np.flatnonzero(counts < least)]:
        return KernelTestWarning(
            f"In {joined(map(column_in_words, short))} there are under {least} values, "
            "which were not tested. Drop such columns."
        )
    return None


def _resolution(search: FinishedSearch) -> Warning | None:
    if not search.findings:
        return None
    null = search.findings[0].result.distribution
    if null.tail or null.floor <= search.alpha:
        return None
    return ResolutionWarning(
        f"The smallest p-value that {null.n_draws} draws resolve is {null.floor:.3g}, "
        f"above alpha={search.alpha:g}. Raise n_resamples."
    )


def _possible_changes(search: FinishedSearch) -> list[Finding]:
    """The rule of ``inconclusive.py``: large, and significant on independent rows."""
    n, count = len(search.table), len(search.findings)

    def may_hide(finding: Finding, fit: StepFit) -> bool:
        # A relation is the likeliest of many.
        among = count**2 if finding.subject.kind is Kind.RELATIONS else count
        effect = fit.share / LARGE_STEP_SHARE * LARGE_EFFECT
        score = max(fit.naive_score, fit.share * n / 2)
        return fit.standing > 2 * math.log(among) or (
            is_large(effect, among**2)
            and would_be_significant(score, 1, search.alpha, int((n * among) ** 0.5))
        )

    def is_told(finding: Finding) -> bool:
        """As a trend, or as a change that other evidence has placed."""
        gaps = np.subtract.outer(finding.rows, list(search.cuts))
        is_placed = (np.abs(gaps) <= n * SAME_PLACE).any(axis=1).all()
        trends = (_is_trend(search, finding, fit) for fit in finding.result.fits[:1])
        return bool(is_placed) or any(trends)

    found = [
        finding
        for finding in search.findings
        if finding not in search.significant
        and not is_told(finding)
        and any(may_hide(finding, fit) for fit in finding.result.fits)
    ]
    of_columns = [f for f in found if f.subject.column is not None]
    # The table's axes are chosen to be slow, and repeat what its columns show.
    others = [f for f in found if f.subject.kind is not Kind.ALL_COLUMNS]
    return of_columns or ([] if search.significant else others)


def _hidden(search: FinishedSearch) -> Warning | None:
    if not (found := search.possible):
        return None
    cause = (
        "Independent rows would not show it by chance, but autocorrelation could. If "
        "the rows are independent, use null='permutation'."
    )
    if search.permutes:
        cause = "One split is weak on an episode, so use null='auto'."
    rows = found[0].rows
    place = joined(search.row_names(rows) or [f"row {row:,}" for row in rows])
    return LowPowerWarning(
        f"In {search.names(found)} there may be a large change, as near {place}. "
        f"{cause}"
    )
