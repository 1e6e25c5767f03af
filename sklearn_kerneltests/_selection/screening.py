"""Each column of a table against one target, a block of columns at a time.

Every block is a test of its own on the pipeline, with a hypothesis for each column. y
is preprocessed alone too, for the Gram that all blocks share. The warnings wait until
the end, when the strongest columns of all are known.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.layout import Design, Series, with_like_gaps
from .._data.past import inner_rows
from .._data.readers import GIVEN
from .._data.table import Table
from .._data.variable import Variable
from .._estimators.summaries import (
    count_nulls,
    listed_nulls,
    listed_shapes,
    taken_out_in_words,
)
from .._nulls.distributions import PValue, Result
from .._nulls.multiple_testing import adjust
from .._pipeline.checks import (
    CLEARLY_SIGNIFICANT,
    diagnose,
    warn_of_nothing_left,
    warn_undecided,
)
from .._pipeline.decide import Decision, Outcome, combine
from .._pipeline.plan import Plan
from .._pipeline.specification import Specification, Way
from .._pipeline.strands import strands_of
from .._pipeline.views import views_in_words
from .._report.summary import Record
from .._report.warnings import warn_of_untested
from .._report.words import column_in_words, joined, name_in_words
from .._utils.arrays import Array, chunks
from .._utils.validation import noting_warnings
from .base import AT_MOST, Inputs, map_column_blocks, selection_record
from .pairs import Features, Pairs, PairSearch
from .screen import ColumnResults, screen_columns
from .targets import BothViews, Screen, Target, each_column, scanned_lags

# The columns that share a pass of the regression on given ones, and the most values
# among them. A pass over many rows costs more than the columns in it do.
_REGRESSED_COLUMNS, _REGRESSED_VALUES = 32, 2**21


def screen_table(
    inputs: Inputs, specification: Specification
) -> tuple[ColumnResults, Pairs | None, Record]:
    """Test each column against y. Return the results of the tested columns, in their
    order; those of their pairs, if they are wanted; and the record for the summary.
    """
    X, target, layout, tested, positions, _, omits = inputs
    with X.naming_bad_columns(sorted([*tested, *positions]), omits):
        y, given = target.read(allow_missing=omits), None
        if positions:
            given = replace(X.take(positions).read(allow_missing=omits), name=GIVEN)
        strands = strands_of(layout, [y], has_given=bool(positions))
        each = [BothViews(inputs, specification, own, y, given) for own in strands]
        screen, start, seen = each[0].values, 0, []
        results = ColumnResults.untested(len(tested), len(screen.lags), 0)
        width = _regressed_at_once(screen.target) // screen.n_copies
        least_width = max(width, 1) if positions else 1
        for part in map_column_blocks(
            _screen_block, X, tested, each, omits, least_width=least_width
        ):
            results.fill(np.arange(start, start + len(part)), part)
            seen.append([f and f._replace(owners=f.owners + start) for f in part.seen])
            start += len(part)
    with noting_warnings() as warnings:
        others = [y] if given is None else [y, given]
        diagnose_screening(inputs, each[0], results, others)
    pairs = _best_pairs(each, seen, len(tested)) if specification.wants_pairs else None
    return results, pairs, _record(inputs, each[0], results, warnings)


def _best_pairs(strands: list[BothViews], seen: list[list[Any]], count: int) -> Pairs:
    """Return each column's strongest pair in any view of any strand, which share alpha.
    ``seen`` has the features of each block in each of those, or None.
    """
    each = [[part for part in parts if part] for parts in zip(*seen)]
    whole = [Features.joined(parts) if parts else None for parts in each]
    searches: list[tuple[PairSearch, int | None]] = []
    for views, values, new in zip(strands, whole[::2], whole[1::2]):
        if values:
            searches.append((views.values.target.search(values), None))
        if new and views.innovations:
            n_new = len(new.rows)
            if values and views.innovations is views.values:
                # y and the other columns lost nothing, so they are their innovations.
                rest = values.of_columns(~np.isin(range(count), new.owners))
                new = Features.joined([new, rest])
            searches.append((views.innovations.target.search(new), n_new))
    found = [search.best(count, len(searches), n_new) for search, n_new in searches]
    best = np.argmin([pairs.pvalues for pairs in found], axis=0)
    return Pairs(*(np.array(fields)[best, range(count)] for fields in zip(*found)))


def _record(
    inputs: Inputs, views: BothViews, results: ColumnResults, warnings: list[str]
) -> Record:
    """Return what the summary says of a screening: its rows, nulls, lags and shapes,
    and what prewhitening took out.
    """
    screen, X = views.values, inputs.X
    record = selection_record(inputs, len(screen.target.y), warnings)
    record.n_incomplete = screen.n_incomplete
    record.n_units = screen.target.layout.n_units
    record.nulls = listed_nulls(results.nulls)
    record.notes += filter(None, [views.strand.note, views_in_words(results.views)])
    if inputs.lags is not None:
        record.lags, record.step = screen.lags.tolist(), inputs.layout.step
    if results.views or screen.target.specification.prewhiten is True:
        words = dict(zip(inputs.tested, results.taken_out))
        record.taken_out = [
            *((name_in_words(c), words.get(j, "")) for j, c in enumerate(X.columns)),
            *((name, taken_out_in_words(models)) for name, models in views.taken_out),
        ]
    pairs = [[name_in_words(X.columns[j]), record.names[1]] for j in inputs.tested]
    record.shapes = listed_shapes(results.shapes, pairs, results.pvalues)
    record.rows_of = AT_MOST * bool(results.has_gaps or record.taken_out)
    return record


def _regressed_at_once(target: Target) -> int:
    """Return how many columns share one pass of the regression on the given ones."""
    return int(np.clip(_REGRESSED_VALUES // len(target.y), 1, _REGRESSED_COLUMNS))


def _screen_block(block: Table, strands: list[BothViews], omits: bool) -> ColumnResults:
    """Read a block of columns, test it in each strand, and join the strands' p-values
    by Simes' rule.
    """
    columns = block.read(allow_missing=omits)
    results, *others = (views.test(columns, _screen_view) for views in strands)
    for other in others:
        results.join(np.arange(len(other)), other, np.ones(len(other), dtype=bool))
        results.seen += other.seen
    results.has_gaps = bool(np.isnan(columns.values).any())
    return results


def _screen_view(whole: Variable, screen: Screen) -> ColumnResults:
    """Test columns that are on the screen's rows, in one view, and return one result
    for each column, over all of its lagged copies.

    Columns that lack the same rows are tested together, against y on those rows.
    """
    target, n_scanned = screen.target, len(screen.lags) // screen.n_copies
    results = ColumnResults.untested(len(whole.columns), n_scanned, 0)
    for positions, kept in _sharing_rows(whole, target):
        on_rows = target.only(kept)
        size = len(positions) if target.given is None else _regressed_at_once(on_rows)
        for part in chunks(len(positions), size):
            columns = whole
            if len(positions[part]) < len(whole.columns):
                columns = whole.select(positions[part], whole.name)
            columns = columns if kept.all() else columns.take(kept)
            results.fill(positions[part], _screen_columns(columns, on_rows))
    return results.best_of_each(screen.n_copies)


def _sharing_rows(whole: Variable, target: Target) -> Iterator[tuple[list[int], Array]]:
    """Yield the positions of each set of columns that are tested on the same rows, and
    a mask of those rows. Columns with too few rows are left out.
    """
    if not np.isnan(whole.values).any():
        yield list(range(len(whole.columns))), np.ones(len(whole), dtype=bool)
    elif not target.scan.has_lags:
        yield from with_like_gaps(whole.values)
    else:
        for positions, present in with_like_gaps(whole.values):
            kept = inner_rows(present, target.layout.units)
            if _allows_scan(target, present, kept):
                yield positions, kept


def _allows_scan(target: Target, present: Array, kept: Array) -> bool:
    """Return whether a column with values in these rows can be scanned on those
    ``kept``.
    """
    try:
        scanned_lags(target.scan.lags.tolist(), target.layout.only(kept))
    except ValueError:
        return False
    of_y = kept if target.y.present is None else target.y.present
    pairs = (present[kept] & np.roll(of_y[kept], -lag) for lag in target.scan.lags)
    return any(np.count_nonzero(both) >= 2 for both in pairs)


def _screen_columns(whole: Variable, target: Target) -> ColumnResults:
    """Test columns that lack the same rows against the target on those rows.

    Only in a scan of lags do they still hold NaN. A constant column keeps the p-value
    1, and so do all if y is constant.
    """
    complete = whole.take(whole.complete) if target.scan.has_lags else whole
    n_lags = max(len(target.scan.lags), 1)
    results = ColumnResults.untested(len(whole.columns), n_lags, len(complete))
    tested = np.flatnonzero(complete.varies & (target.gram.norm > 0))
    if len(tested):
        columns = target.split(whole)
        plan = target.plan([columns[j] for j in tested])
        found = ColumnResults.of(screen_columns(plan, target.gram), count_nulls(plan))
        results.fill(tested, found)
    return results


def diagnose_screening(
    inputs: Inputs, views: BothViews, results: ColumnResults, others: list[Variable]
) -> None:
    """Give the warnings of a screening, from the checks of its strongest columns.

    Whether anything is kept rests on those columns, once their p-values are corrected
    for the number of all. ``others`` holds y and any given columns, as they were read.
    """
    screen = views.values
    specification = screen.target.specification
    correction = specification.question.correction
    pvalues = adjust(results.pvalues, correction)
    _warn_of_untested(inputs, screen, results)
    alpha = specification.alpha or 0
    if_admitted = adjust(np.minimum(results.unadmitted, results.pvalues), correction)
    is_clear = if_admitted <= alpha * CLEARLY_SIGNIFICANT
    if undecided := np.flatnonzero(is_clear & (pvalues > alpha)).tolist():
        names = [column_in_words(inputs.X.columns[inputs.tested[j]]) for j in undecided]
        warn_undecided(f"y and {joined(names)}")
    if not results.leading:
        return
    top, leading = list(results.leading), list(results.leading.values())
    corrected = [replace(r, pvalue=PValue(pvalues[j])) for j, r in zip(top, leading)]
    strongest = inputs.X.take([inputs.tested[j] for j in top])
    as_read = strongest.read(allow_missing=inputs.omits)
    whole = screen.on_rows(views.strand.of(as_read))
    n_corrected = len(results) if correction else 1
    strictest = n_corrected * screen.n_copies

    def check(plan: Plan, part: slice) -> None:
        """Run the checks of an ordinary test on that part of the strongest columns."""
        series = Series([*each_column(as_read)[part], *others], inputs.layout, True)
        layout = replace(plan.layout, units=screen.target.layout.units)
        data = replace(plan.data, series=series, layout=layout)
        way = Way(data, plan.specification, np.ones(1))
        decision = _decision(plan.specification, corrected[part], strictest)
        diagnose(Outcome(way, plan, [leading[part]], decision), warned=warned)

    warned = {"check_power"} if undecided else set()
    if screen.target.given is None:
        check(screen.target.plan(screen.target.split(whole)), slice(None))
        return
    # The checks of a regression are for one pair: here each column at its best lag.
    copies = each_column(whole)
    for k, best in enumerate(results.best[top].tolist()):
        column = copies[k * screen.n_copies + best]
        kept = column.complete
        target = screen.target.only(kept)
        if screen.lags.any():
            target = replace(target, layout=replace(target.layout, design=Design.PAST))
        check(target.plan([column.take(kept)]), slice(k, k + 1))


def _decision(
    specification: Specification, corrected: list[Result], strictest: int
) -> Decision:
    """Return the decision that the checks read, for results whose p-values are
    corrected already, and of which the first is the strongest.

    ``strictest`` is the largest factor by which that correction multiplies a p-value.
    """
    return replace(
        combine(specification.question, corrected[:1]),
        pvalue=corrected[0].pvalue,
        results=corrected,
        correction=None,
        strictest=strictest * corrected[0].multiplicity,
    )


def _warn_of_untested(inputs: Inputs, screen: Screen, results: ColumnResults) -> None:
    """Warn of columns with too few rows, and if the given columns explain all of y."""
    untested = np.flatnonzero(results.n_effective == 0).tolist()
    if empty := [inputs.tested[j] for j in untested]:
        warn_of_untested(joined(column_in_words(inputs.X.columns[j]) for j in empty))
    if not screen.target.gram.norm and inputs.given:
        warn_of_nothing_left(GIVEN, "y")
