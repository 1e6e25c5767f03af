"""Each column of a table against one target, a block of columns at a time.

Every block is a test of its own on the pipeline, with a hypothesis for each column. y
is preprocessed alone too, for the Gram that all blocks share. The warnings wait until
the end, when the strongest columns of all are known.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._constants import thresholds, tuning
from .._data.layout import Data, Layout, Series, require_rows
from .._data.readers import ReadOptions, read_layout
from .._data.table import Table
from .._data.variable import Variable
from .._estimators.summaries import count_nulls, listed_nulls, taken_out_in_words
from .._gram.column_batches import TargetGram
from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust
from .._nulls.sampler import Result
from .._pipeline.decide import combine
from .._pipeline.diagnostics.diagnose import diagnose
from .._pipeline.diagnostics.finished_test import FinishedTest
from .._pipeline.plan import make_plan
from .._pipeline.preprocess import preprocess
from .._pipeline.prewhiten import Prewhitener, TakenOutOf, named_columns, prewhiten_for
from .._pipeline.run import run_test
from .._pipeline.specification import Hypothesis, Specification
from .._report.record import Record
from .._report.words import name_in_words
from .._statistics.hsic import hsic_statistic
from .._time_series.exchangeability import PatternedLabels
from .._utils.arrays import Array
from .._utils.validation import noting_warnings, warn
from ..exceptions import KernelTestWarning
from .base import AT_MOST, map_column_blocks, selection_record, with_like_gaps


@dataclass(frozen=True, eq=False)
class _Screen:
    """What all the blocks share: the parameters, and y on some rows of the input."""

    #: Its kernels are those of one column and of y.
    specification: Specification
    options: ReadOptions
    rows: Array
    y: Variable
    layout: Layout
    target: TargetGram
    #: If given, a column with no autocorrelation is permuted against these labels.
    labels: PatternedLabels | None
    #: If given, each column is replaced by its innovations as it is read.
    prewhitener: Prewhitener | None = None

    @staticmethod
    def of(
        specification: Specification,
        options: ReadOptions,
        rows: Array,
        y: Variable,
        layout: Layout,
        finds_labels: bool,
    ) -> "_Screen":
        of_y = replace(specification, kernels=specification.kernels[1:])
        (kernel,) = preprocess(_as_data([y], layout, specification), of_y).kernels
        target = TargetGram(kernel.build(centred=True))
        labels = PatternedLabels.find(kernel.variable) if finds_labels else None
        return _Screen(specification, options, rows, y, layout, target, labels)

    def only(self, kept: Array) -> "_Screen":
        """The same on some of its rows."""
        if kept.all():
            return self
        rows = kept, self.y.only(kept), self.layout.only(kept)
        return _Screen.of(
            self.specification, self.options, *rows, self.labels is not None
        )

    def read(self, block: Table) -> tuple[Variable, list[str]]:
        """The columns on the rows that y has, which may still hold NaN; and in words
        what prewhitening took out of each.
        """
        whole, taken_out = block.read(allow_missing=self.options.omits), []
        whole = replace(whole, values=np.asfortranarray(whole.values))
        if self.prewhitener is not None:
            choice = self.specification.kernels[0]
            whole, _, found = prewhiten_for(
                choice, whole, self.prewhitener, may_be_empty=True
            )
            taken_out = list(map(taken_out_in_words, found))
        return whole if self.rows.all() else whole.take(self.rows), taken_out

    def split(self, whole: Variable) -> list[Variable]:
        if self.labels is None:
            return whole.split()
        return whole.split(self.labels.are_exchangeable(whole.values))

    def as_test(self, columns: list[Variable]) -> tuple[Data, Specification]:
        """With a hypothesis for each of the columns."""
        count, variables = len(columns), [*columns, self.y]
        hypotheses = [Hypothesis((j, count), hsic_statistic) for j in range(count)]
        of_x, of_y = self.specification.kernels
        specification = replace(
            self.specification,
            question=replace(self.specification.question, hypotheses=hypotheses),
            kernels=[of_x] * count + [of_y],
            target=self.target,
        )
        return _as_data(variables, self.layout, specification), specification


def _as_data(
    variables: list[Variable], layout: Layout, specification: Specification
) -> Data:
    """Of variables that were prewhitened as they were read, if that was asked for."""
    data = Data(variables, [v.name for v in variables], layout, has_y=True)
    return replace(data, are_innovations=bool(specification.prewhiten))


@dataclass(eq=False)
class _Results:
    #: Scores, p-values, effective rows and effect sizes; shape (4, n_columns).
    values: Array
    #: By column, those with the smallest p-values. Only they keep their draws.
    leading: dict[int, Result] = field(default_factory=dict)
    #: How many columns took each kind of sampler, for each reason.
    nulls: Counter[tuple[str, str]] = field(default_factory=Counter)
    taken_out: list[str] = field(default_factory=list)

    @staticmethod
    def untested(n_columns: int, n_rows: int) -> "_Results":
        return _Results(np.tile([[0.0], [1.0], [n_rows], [0.0]], n_columns))

    def fill(self, positions: Any, part: "_Results") -> None:
        """Take over the results of some columns."""
        self.values[:, positions] = part.values
        self.nulls += part.nulls
        self.taken_out += part.taken_out
        found = {int(positions[j]): result for j, result in part.leading.items()}
        self.leading = _leading(self.leading | found)


def _leading(results: dict[int, Result]) -> dict[int, Result]:
    """From the smallest p-value on."""
    order = sorted(results, key=lambda j: (results[j].pvalue.log, j))
    return {j: results[j] for j in order[: thresholds.DIAGNOSED_COLUMNS]}


def screen(
    table: Table, y: Table, specification: Specification, options: ReadOptions
) -> tuple[Array, Record]:
    """Each column's score, p-value, effective rows and effect size; and the record."""
    shared, of_y = _read_target(table, y, specification, options)
    results, start = _Results.untested(table.n_columns, 0), 0
    with table.naming_bad_columns(options.omits):
        for part in map_column_blocks(_screen_block, table, shared):
            stop = start + part.values.shape[1]
            results.fill(np.arange(start, stop), part)
            start = stop
    with noting_warnings() as warnings:
        _diagnose(table, y, results, shared)
    record = selection_record(table, y, shared.layout.n_rows, options.omits, warnings)
    record.n_units, record.nulls = shared.layout.n_units, listed_nulls(results.nulls)
    if shared.prewhitener is not None:
        record.n_incomplete, record.rows_of = 0, AT_MOST
        of_columns = zip(map(name_in_words, table.columns), results.taken_out)
        record.taken_out = [*of_columns, *((n, taken_out_in_words(m)) for n, m in of_y)]
    return results.values, record


def _read_target(
    table: Table, y: Table, specification: Specification, options: ReadOptions
) -> tuple[_Screen, TakenOutOf]:
    """y on the rows that it has, and what prewhitening took out of it."""
    variable, layout = (
        y.read(allow_missing=options.omits),
        read_layout([table, y], options),
    )
    prewhitener, taken_out = None, []
    # Prewhitening is done here, while time still has all its steps.
    if specification.prewhiten:
        prewhitener = Prewhitener(layout)
        variable, _, found = prewhiten_for(
            specification.kernels[1], variable, prewhitener
        )
        taken_out = named_columns(variable, found)
    kept = variable.complete
    if layout.units is not None:
        kept &= layout.units >= 0
    require_rows(kept, [variable])
    may_permute = specification.null is None and layout.units is None
    layout = replace(layout.only(kept), units_of_indexes=layout.units)
    rows = kept, variable.take(kept), layout
    shared = _Screen.of(specification, options, *rows, may_permute)
    shared = replace(shared, prewhitener=prewhitener)
    if shared.labels is not None and not _suits_permutations(
        table, shared, shared.labels
    ):
        shared = replace(shared, labels=None)
    return shared, taken_out


def _suits_permutations(table: Table, shared: _Screen, labels: PatternedLabels) -> bool:
    """Whether evenly spaced columns, taken together, show no autocorrelation."""
    affordable = tuning.EXCHANGEABLE_VALUES // table.n_rows + 1
    count = min(table.n_columns, tuning.EXCHANGEABLE_COLUMNS, affordable)
    spread = np.linspace(0, table.n_columns - 1, count)
    values = shared.read(table.take(spread.astype(int).tolist()))[0].values
    complete = values[:, ~np.isnan(values).any(axis=0)]
    return bool(complete.size) and labels.suit_permutations(complete)


def _screen_block(block: Table, shared: _Screen) -> _Results:
    whole, taken_out = shared.read(block)
    if not np.isnan(whole.values).any():
        return replace(_screen_complete(whole, shared), taken_out=taken_out)
    results = _Results.untested(len(whole.columns), 0)
    for positions, kept in with_like_gaps(whole.values):  # They share y's Gram.
        columns = whole.select(positions, whole.name).take(kept)
        results.fill(positions, _screen_complete(columns, shared.only(kept)))
    return replace(results, taken_out=taken_out)


def _screen_complete(whole: Variable, shared: _Screen) -> _Results:
    values = _Results.untested(len(whole.columns), len(whole)).values
    tested = np.flatnonzero(whole.varies & (shared.target.norm > 0))
    if not len(tested):
        return _Results(values)
    columns = shared.split(whole)
    outcome = run_test(*shared.as_test([columns[j] for j in tested]))
    for j, result in zip(tested, outcome.decision.results):
        effect = result.effect.size if result.effect else 0.0
        values[:, j] = result.score, result.pvalue.value, result.n_effective, effect
    leading = _leading(dict(zip(tested.tolist(), outcome.decision.results)))
    return _Results(values, leading, count_nulls(outcome.plan))


def _diagnose(table: Table, y: Table, results: _Results, shared: _Screen) -> None:
    _, pvalues, n_effective, _ = results.values
    empty = [table.columns[j] for j in np.flatnonzero(n_effective == 0)]
    if empty:
        warn(
            f"{len(empty)} column(s) of X, such as {empty[:5]}, have under 2 rows with "
            "no missing value beside y, so they were not tested. Drop them.",
            KernelTestWarning,
        )
    if not results.leading:
        return
    top, leading = list(results.leading), list(results.leading.values())
    strongest = table.take(top)
    whole, _ = shared.read(strongest)
    if np.isnan(whole.values).any():
        names = [f"column {name!r}" for name in whole.columns]
        columns = [
            whole.select([j], name).without_gaps() for j, name in enumerate(names)
        ]
    else:
        columns = shared.split(whole)
    data, specification = shared.as_test(columns)
    plan = make_plan(preprocess(data, specification), specification)
    # Whether anything is kept rests on the strongest columns, among so many.
    correction = plan.question.correction
    adjusted = [PValue(float(p)) for p in adjust(pvalues, correction)[top]]
    decision = replace(
        combine(plan.question, leading[:1]),
        pvalue=adjusted[0],
        results=[replace(result, pvalue=p) for result, p in zip(leading, adjusted)],
        correction=None,
        strictest=len(pvalues) if correction else 1,
    )
    data = replace(data, series=_series(strongest, y, table, shared.options))
    diagnose(FinishedTest(data, specification, plan, [leading], decision))


def _series(columns: Table, y: Table, table: Table, options: ReadOptions) -> Series:
    """Those columns of the table, and y, with all their rows."""
    whole, target = (part.read(allow_missing=options.omits) for part in (columns, y))
    each = [
        whole.select([j], f"column {name!r}") for j, name in enumerate(whole.columns)
    ]
    return Series([*each, target], read_layout([table, y], options), keeps_gaps=True)
