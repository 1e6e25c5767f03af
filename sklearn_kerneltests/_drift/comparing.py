"""The comparison of later rows with a fitted reference, window by window.

A batch is a scan of one window. Each window is tested by ``Reference.compare``, and
Bonferroni's rule corrects for their number. The rest is what a user is told beside the
p-values: the warnings, the effect size, and what changed in a column.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any

import numpy as np

from .._data.dates import Dates, date_in_words
from .._data.layout import most_missing, rows_as_passed
from .._data.table import Table
from .._estimators.changes import Profile
from .._estimators.summaries import MMD_EFFECT, ONE_KERNEL
from .._nulls.distributions import PValue
from .._pipeline.seasons import MAX_UNSEEN
from .._report.summary import MEAN_COLUMN, WORST_COLUMN, Record
from .._report.warnings import warn_inconclusive, warn_of_few_runs
from .._report.words import name_in_words
from .._statistics.effects import LARGEST_MMD, Interval, around
from .._statistics.mmd import as_bound
from .._time.seasons import ColumnSeason, described_table, with_whole_shifts
from .._utils.arrays import Array, lazy
from .._utils.parallel import map_batches
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .hypothesis import Batch
from .reading import Stream
from .reference import BatchResult, Reference, named
from .results import TELLING_ROWS, DriftResult, DriftScan, drift_comparison
from .rows import Rows
from .windows import Windows


@dataclass(frozen=True, eq=False)
class Comparing:
    """One call of ``test``, ``score`` or ``scan``."""

    stream: Stream
    #: Its rows as the reference takes them, which is with their units if those recur.
    rows: Rows
    windows: Windows
    #: By its position, each window that holds rows.
    parts: dict[int, slice]
    reference: Reference
    #: The fields of the reference's profile, if it has one.
    usual: dict[str, Any] | None
    #: It starts with ``alpha`` and the tolerance, and gains what a summary says.
    record: Record

    @lazy
    def results(self) -> dict[int, BatchResult]:
        """The test of each of the ``parts``."""
        self._check_left_out()
        batches = [(at, self._sizes(at)) for at in self.parts.values()]
        shared = self.reference, self.rows, self.record.tolerance
        found = map_batches(_compare_window, batches, *shared, label="windows")
        return dict(zip(self.parts, found))

    def result(self) -> DriftResult:
        """Return the result of a batch, which is the only window."""
        found, columns = self.results[0], self.stream.schema.columns
        self._check_runs()
        self._check_inconclusive("The batch")
        self._count_rows()
        alpha, pvalues = self.record.level, found.column_pvalues.tolist()
        result = DriftResult(
            statistic=found.statistic,
            pvalue=found.pvalue.value,
            reject=bool(found.pvalue.value <= alpha),
            column_pvalues=dict(zip(columns, pvalues)),
            columns=[columns[j] for j in found.ranking if pvalues[j] <= alpha],
        )
        result.rows = self._telling_rows(found) if result.reject else []
        # A very short reference has no map of all the columns, and so no effect size.
        is_of_all = len(columns) == 1 or self.reference.hypotheses[0].column is None
        if is_of_all and 0 in found.batches:
            result.effect_size, result.effect_interval = self._effect(found)
        return result

    def scan(self, window: Any) -> DriftScan:
        """Return the result of all the windows. ``window`` is the user's argument."""
        windows, results, record = self.windows, self.results, self.record
        columns, count = self.stream.schema.columns, len(windows.starts)
        self._check_runs()
        doubts = self._check_inconclusive("The window from {}")
        # A row for each window, with its own p-value and then those of the columns.
        pvalues = np.full((count, 1 + len(columns)), np.nan)
        for k, result in results.items():
            pvalues[k] = result.pvalue.value, *result.column_pvalues
        adjusted = np.minimum(pvalues * len(results), 1).T
        alarms = np.flatnonzero(adjusted[0] <= record.level).tolist()
        record.inconclusive = [k in doubts for k in range(count)]
        if self.usual:
            telling = {k: of[0] for k, of in doubts.items()} | dict.fromkeys(alarms)
            changes = {k: self._change(k, j) for k, j in telling.items()}
            record.changes = list(map(changes.get, range(count)))
        n_used = np.append(0, self._count_rows().cumsum())
        starts = windows.starts.clip(max=len(self.rows) - 1)
        scan = DriftScan(
            starts=rows_as_passed(self.stream.layout, starts),
            window=int(window) if windows.closes is None else window,
            pvalues=pvalues[:, 0],
            adjusted_pvalues=adjusted[0],
            column_pvalues=dict(zip(columns, adjusted[1:])),
            alpha=record.level,
            n_rows=n_used[windows.stops] - n_used[windows.starts],
        )
        if alarms:
            dates, table = self.stream.dates, self.stream.table
            scan.first_alarm_time = date_of(dates, starts[alarms[0]], table)
        if windows.opens is not None:
            record.dates = list(map(date_in_words, windows.opens))
            if windows.closes is not None:
                scan.periods = np.column_stack([windows.opens, windows.closes])
        return scan

    @lazy
    def _profile(self) -> Callable[[slice], Profile]:
        return profiler(self.stream)

    def profiles(self, window: slice) -> list[dict[str, Any]]:
        """Return the fields of the reference's profile and of the window's; or
        nothing.
        """
        return [self.usual, vars(self._profile(window))] if self.usual else []

    def _telling_rows(self, found: BatchResult) -> list[int]:
        """Return the positions of the rows with the highest witness, under the
        hypothesis that has the smallest p-value.
        """
        h = self.reference.hypotheses[found.strongest]
        gap = found.batches[found.strongest].gap
        witness = h.witness(self.reference.in_both_views(self.rows), gap)
        rows = np.argsort(-witness, kind="stable")[:TELLING_ROWS]
        rows = rows[witness[rows] > -np.inf]
        return list(rows_as_passed(self.stream.layout, rows).tolist())

    def _sizes(self, window: slice) -> list[float]:
        """Return the size of each column's change in the window. Only a tolerance needs
        them, so without one the list is empty.
        """
        if not (self.record.tolerance and self.usual):
            return []
        comparison = drift_comparison(self.profiles(window))
        return list(map(comparison.size, range(len(self.stream.schema.columns))))

    def _change(self, k: int, j: int | None) -> tuple[str, float]:
        """Return the words and the size of window k's change in column j, or for None
        in its most significant column.
        """
        j = self.results[k].ranking[0] if j is None else j
        words, size = drift_comparison(self.profiles(self.parts[k])).change(j)
        return f"{name_in_words(self.stream.schema.columns[j])}: {words}", size

    def _count_rows(self) -> Array:
        """Record how many rows were used, and why others were not. It returns whether
        each one was.
        """
        stream, rows, record = self.stream, self.rows, self.record
        is_wanted = self.windows.cover(len(rows))
        is_used = is_wanted & self.reference.used(rows)
        is_new_unit = is_wanted & stream.rows.is_eligible & ~rows.is_eligible
        is_incomplete = is_wanted & ~(is_used | stream.is_unseen | is_new_unit)
        used, first = stream.layout.only(is_used), self.reference.hypotheses[0]
        record.n_rows, record.n_units = used.n_rows, used.n_units
        record.n_effective = used.n_rows / first.baseline.inflation
        record.n_incomplete = int(is_incomplete.sum())
        record.n_of_new_units = None if rows.known is None else int(is_new_unit.sum())
        has_gaps = not rows.is_complete[is_used].all()
        record.by_column = self.reference.is_adaptive and has_gaps
        record.notes = list(stream.layout.notes)
        record.cycles = list(stream.season.names) if stream.season else []
        return np.asarray(is_used)

    def _effect(self, found: BatchResult) -> tuple[float, Interval]:
        """Return squared MMD under the first hypothesis, without the bias that
        independent rows would give, and its interval. What a summary says of them goes
        into the record.
        """
        reference, record, batch = self.reference, self.record, found.batches[0]
        first, is_table = reference.hypotheses[0], len(found.ranking) > 1
        ends = first.baseline.interval(batch, record.level)
        if record.tolerance:  # It holds for each column, so the worst one counts.
            each = [(reference.hypotheses[k], of) for k, of in found.batches.items()]
            each = [(h, of) for h, of in each if h.column is not None]
            highs = [
                h.scale.shift(h.baseline.interval(of, record.level)[1])
                for h, of in each
            ]
            record.largest_shift = as_bound(max(highs))
            record.seen_shift = max(h.scale.shift(of.squared_gap) for h, of in each)
        elif reference.has_scale and (reference.is_adaptive or not is_table):
            record.largest_shift = as_bound(first.scale.shift(ends[1]))
            if not is_table:
                record.seen_shift = first.scale.shift(batch.squared_gap)
        if is_table:
            record.shift_of = WORST_COLUMN if record.tolerance else MEAN_COLUMN
        bias, inflation = first.baseline.bias(batch), first.baseline.inflation
        record.effect_name = MMD_EFFECT
        record.effect_of = ONE_KERNEL * reference.is_adaptive
        record.effect_by_memory = first.squared_mmd(bias * (inflation - 1))
        size, low, high = map(first.squared_mmd, (batch.squared_gap - bias, *ends))
        # The scale of one column ends at the largest shift, which is then no bound.
        largest = min(first.squared_mmd(math.inf), LARGEST_MMD)
        high = LARGEST_MMD if reference.is_bounded and high >= largest else high
        return size, around(size, (low, high), found.pvalue.value <= record.level)

    def _check_left_out(self) -> None:
        """Refuse a stream of which nothing can be tested. Warn of rows at unseen points
        of the cycle, and of a column that a window lacks wholly, unless gaps are
        tested.
        """
        stream, reference = self.stream, self.reference
        is_unseen, is_missing = stream.is_unseen, self.rows.is_missing
        unseen = (
            "at points of the season's cycle that the reference never had, such as "
            "other hours, and so left out. Fit on a reference that has them."
        )
        if is_unseen.all():
            raise ValueError(f"Every row of X is {unseen}")
        if not reference.used(self.rows).any():
            raise ValueError(
                "Every row of X has a missing value, so nothing is left to test."
                f"{most_missing([stream.variable(self.rows.raw)])} Restore the values, "
                "or fit with nan_policy='include', which tests for missing values."
            )
        if is_unseen.mean() > MAX_UNSEEN:
            which = f"{is_unseen.sum():,} rows, first row {is_unseen.argmax()},"
            warn(f"{which} are {unseen}", KernelTestWarning)
        if any(h.sees == "missing" for h in reference.hypotheses):
            return
        is_absent = np.array([is_missing[at].all(axis=0) for at in self.parts.values()])
        if absent := [j for j in reference.of_values if is_absent[:, j].any()]:
            warn(
                f"{'A window' if len(self.parts) > 1 else 'This batch'} has no value "
                f"at all of {named(absent, stream.schema.columns)}. The p-value does "
                "not show that change. Fit with the default nan_policy, which does.",
                KernelTestWarning,
            )

    def _check_runs(self) -> None:
        """Warn of an alarm that rests on a few runs of rare events."""
        level, columns = self.record.level / len(self.parts), self.stream.schema.columns
        for k, result in self.results.items():
            if drifted := np.flatnonzero(result.column_pvalues <= level).tolist():
                rows = self.rows.take(self.parts[k])
                if all(self.reference.rests_on_runs(rows, j) for j in drifted):
                    return warn_of_few_runs(f"rare events in {named(drifted, columns)}")

    def _check_inconclusive(self, subject: str) -> dict[int, list[int | None]]:
        """Warn if any window is inconclusive, and return the columns that are so in
        each.

        ``subject`` names the first such window, with a field for its start.
        """
        results, columns = self.results, self.stream.schema.columns
        alpha, count = self.record.level, len(results)
        find = partial(self.reference.inconclusive, alpha, self.record.tolerance)
        doubts = {k: of for k, r in results.items() if (of := find(r, count))}
        found = list(chain(*doubts.values()))
        is_quiet = all(r.pvalue.value > alpha / count for r in results.values())
        if found:
            subject = subject.format(self.windows.start_in_words(min(doubts)))
        elif is_quiet and count > 1:  # Each may be too short to show what all do.
            subject = "The scan"
            found = find(_pooled([*results.values()], len(self.rows)), 1)
        remedy = "Test more rows or units at once, or fit on a longer reference."
        if not self.reference.is_adaptive and len(columns) > 1:
            remedy = "One kernel on all the columns can miss it: use kernel='adaptive'."
        if found:
            warn_inconclusive(subject, named(found, columns), remedy)
        return doubts


def _compare_window(
    batch: tuple[slice, list[float]], reference: Reference, rows: Rows, tolerance: float
) -> BatchResult:
    window, sizes = batch
    return reference.compare(rows.take(window), tolerance, sizes)


def _pooled(results: list[BatchResult], n_rows: int) -> BatchResult:
    """Pool the windows into one result with the p-value 1, and with the moments of all
    their rows together. The check for an inconclusive scan reads it.
    """
    pooled = {}
    for k in {k for result in results for k in result.batches}:
        parts = [result.batches[k] for result in results if k in result.batches]
        counts, *moments = list(zip(*parts))[:4]
        means: Any = (np.average(each, axis=0, weights=counts) for each in moments)
        pooled[k] = Batch(min(sum(counts), n_rows), *means)
    ones = np.ones_like(results[0].column_pvalues)
    return results[0]._replace(pvalue=PValue(1.0), column_pvalues=ones, batches=pooled)


def profiler(stream: Stream) -> Callable[[slice], Profile]:
    """Return a function that gives the profile of a window of the stream, without its
    season, and with the labels that the reference lacks under their own names.
    """
    values, terms = stream.rows.values, stream.rows.terms
    values, levels = stream.schema.with_new_labels(stream.table, values, "X")
    seasons = stream.season.columns if stream.season else []
    if terms:  # Only tied numbers still have their season.
        tied = [ColumnSeason() if each.is_adjusted else each for each in seasons]
        values = described_table(tied, values, terms)

    def profile(window: slice) -> Profile:
        rows = replace(stream.rows, values=values).take(window)
        missing, n_passed = rows.is_missing.mean(axis=0), len(rows)
        rows = rows if rows.is_eligible.all() else rows.take(rows.is_eligible)
        told = rows.values
        if rows.terms:
            told = with_whole_shifts(seasons, told, rows.terms, [len(rows)])
        found = Profile.of(told, levels, missing, n_passed, rows.units)
        return found.over_whole_cycle(seasons, rows.terms, rows.values, levels)

    return profile


def date_of(dates: Dates | None, row: int, table: Table | None) -> Any:
    """Return that row's date, if it has one, in the type of the table's own library."""
    if not dates or np.isnat(dates.local[row]):
        return None
    date, is_of_pandas = dates.at(row), table and table.library == "pandas"
    return import_module("pandas").Timestamp(date) if is_of_pandas else date
