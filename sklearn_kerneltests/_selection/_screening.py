"""The steps of a test, for each column of a table against one target.

A table may be too wide to read at once, so blocks of columns go through read, plan and
evaluate on their own, in parallel. Decide and diagnose then see the strongest columns.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._diagnostics import diagnose
from .._estimators import count_nulls, listed_nulls
from .._inputs import (
    PatternedLabels,
    Table,
    Variable,
)
from .._nulls import Evidence, PValue, adjust
from .._runtime import Array, map_batches, noting_warnings, spans, warn
from .._steps import (
    combine,
    evaluate_columns,
)
from .._summaries import Record
from ..exceptions import KernelTestWarning
from ._base import selection_record
from ._blocks import BLOCKS_A_TASK, Parts, block_width, with_like_gaps
from ._setup import (
    Against,
    Screening,
    make_against,
    plan_columns,
    read_columns,
    read_target,
    settled,
)

# A false alarm would be among the smallest p-values, so this many columns are checked.
_DIAGNOSED = 8


@dataclass(frozen=True, eq=False)
class _Results:
    #: A row each of scores, p-values, effective rows and effect sizes.
    values: Array
    #: That of the smallest p-value, or None if there was nothing to test.
    strongest: Evidence | None
    #: How many columns took each kind of sampler, for each reason.
    nulls: Counter[tuple[str, str]]


def screen(table: Table, y: Table, screening: Screening) -> tuple[Array, Record]:
    """Each column's score, p-value, effective rows and effect size; and the record."""
    screening = settled(screening)
    against = read_target(table, y, screening)
    width = BLOCKS_A_TASK * block_width(table.n_rows)
    tasks = Parts(table, spans(table.n_columns, width))
    shared = against, screening
    with table.naming_bad_columns(screening.reading.omits):
        results = _joined(
            map_batches(
                _screen_part, tasks, *shared, label="columns", prefer="processes"
            )
        )
    with noting_warnings() as warnings:
        _diagnose(table, results, against, screening)
    layout, omits = against.layout, screening.reading.omits
    record = selection_record(table, y, layout.n_rows, omits, warnings)
    record.n_units, record.nulls = layout.n_units, listed_nulls(results.nulls)
    return results.values, record


def _screen_part(part: Table, against: Against, screening: Screening) -> _Results:
    blocks = spans(part.n_columns, block_width(part.n_rows))
    return _joined(_screen_block(part.take(b), against, screening) for b in blocks)


def _screen_block(block: Table, against: Against, screening: Screening) -> _Results:
    whole = read_columns(block, against, screening)
    if not np.isnan(whole.values).any():
        return _screen_complete(whole, against, screening)
    values, strongest = _untested(len(whole.columns), 0), None
    nulls: Counter[tuple[str, str]] = Counter()
    for positions, kept in with_like_gaps(whole.values):  # They share y's side.
        own = against
        if not kept.all():
            y, layout = against.y.only(kept), against.layout.only(kept)
            own = make_against(kept, y, layout, screening)
            if against.labels is not None:
                y = plan_columns([], own, screening).variables[-1]
                own = replace(own, labels=PatternedLabels.find(y))
        columns = whole.select(positions, whole.name).take(kept)
        results = _screen_complete(columns, own, screening)
        values[:, positions] = results.values
        strongest = _strongest([strongest, results.strongest])
        nulls += results.nulls
    return _Results(values, strongest, nulls)


def _screen_complete(
    whole: Variable, against: Against, screening: Screening
) -> _Results:
    values, columns = _untested(len(whole.columns), len(whole)), _split(whole, against)
    tested = np.flatnonzero(whole.varies & (against.target.norm > 0))
    plan = plan_columns([columns[j] for j in tested], against, screening)
    results = evaluate_columns(plan, against.target)
    for j, (evidence, score) in zip(tested, results):
        effect = evidence.effect.size if evidence.effect else 0.0
        values[:, j] = score, evidence.pvalue.value, evidence.n_effective, effect
    strongest = _strongest(evidence for evidence, _ in results)
    return _Results(values, strongest, count_nulls(plan))


def _split(whole: Variable, against: Against) -> list[Variable]:
    if against.labels is None:
        return whole.split()
    return whole.split(are_exchangeable=against.labels.without_memory(whole.values))


def _untested(n_columns: int, n_rows: int) -> Array:
    return np.tile([[0.0], [1.0], [n_rows], [0.0]], n_columns)


def _diagnose(
    table: Table, results: _Results, against: Against, screening: Screening
) -> None:
    _, pvalues, n_effective, _ = results.values
    empty = [table.columns[j] for j in np.flatnonzero(n_effective == 0)]
    if empty:
        warn(
            f"{len(empty)} column(s) of X, such as {empty[:5]}, have under 2 rows with "
            "no missing value beside y, so they were not tested. Drop them.",
            KernelTestWarning,
        )
    if results.strongest is None:
        return
    top = np.argsort(pvalues, kind="stable")[:_DIAGNOSED]
    whole = read_columns(
        table.take(top[n_effective[top] > 0].tolist()), against, screening
    )
    if np.isnan(whole.values).any():
        names = [f"column {name!r}" for name in whole.columns]
        columns = [
            whole.select([j], name).without_gaps() for j, name in enumerate(names)
        ]
    else:
        columns = _split(whole, against)
    plan = plan_columns(columns, against, screening)
    # Whether anything is kept rests on the strongest column, among so many.
    decision = replace(
        combine(plan.question, [results.strongest]),
        pvalue=PValue(float(adjust(pvalues, screening.correction).min())),
        strictest=len(pvalues) if screening.correction else 1,
    )
    diagnose(plan, decision)


def _joined(parts: Iterable[_Results]) -> _Results:
    values, strongest = [], None
    nulls: Counter[tuple[str, str]] = Counter()
    for part in parts:  # One at a time, since each holds n draws.
        values.append(part.values)
        strongest = _strongest([strongest, part.strongest])
        nulls += part.nulls
    return _Results(np.hstack(values), strongest, nulls)


def _strongest(evidence: Iterable[Evidence | None]) -> Evidence | None:
    return min(filter(None, evidence), key=lambda own: own.pvalue.log, default=None)
