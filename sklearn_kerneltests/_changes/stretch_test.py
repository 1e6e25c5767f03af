"""The test for a change within one stretch of a series.

Each column is a variable with its own gaps, and has a hypothesis. Two more are about
the table: that all its columns change a little, and that two are related otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.layout import Layout, complete_rows
from .._data.variable import Variable
from .._features.choice import KernelChoice
from .._nulls.distributions import PValue
from .._pipeline.specification import Hypothesis, Question, Specification
from .._utils.arrays import Array
from .scan import SplitResult, SplitScan
from .splits import RELATION_COLUMNS, OwnSplits, RelationSplits, SharedSplits
from .step_evidence import MIN_STRETCH

#: A column's bandwidth, over its median distance. Wider sees large steps better, and
#: lets heavy tails pass for them.
STEP_BANDWIDTH = 2.0
#: The weight of alpha for all the columns together, and that for their relations.
TABLE_CHANGE_WEIGHT = 0.15


class Kind(Enum):
    """What a hypothesis says does not change."""

    #: One column's distribution; or that of all, under one kernel.
    VALUES = auto()
    #: How often one column is missing.
    GAPS = auto()
    ALL_COLUMNS = auto()
    RELATIONS = auto()


class Subject(NamedTuple):
    kind: Kind
    #: The position of its column, if it is about one.
    column: int | None = None


@dataclass(frozen=True, eq=False)
class Finding:
    """The result for one subject."""

    subject: Subject
    result: SplitResult
    #: Its p-value over its share of alpha.
    pvalue: PValue
    #: Its cuts, as rows of the whole series.
    rows: list[int]
    #: For relations: the positions of the two columns.
    pair: tuple[int, int] | None
    #: Whether a cut comes after missing rows, and so may have been earlier.
    follows_gap: bool


def likeliest_cuts(findings: Sequence[Finding]) -> list[int]:
    """Those of the finding whose steps explain the most, significant or not."""

    def share(finding: Finding) -> float:
        return finding.result.fit.share if finding.result.fit else 0.0

    return max(findings, key=share).rows if findings else []


@dataclass(frozen=True, eq=False)
class StretchTest:
    """The variables and hypotheses for some rows of a table."""

    variables: list[Variable]
    kernels: list[KernelChoice]
    subjects: list[Subject]
    members: list[tuple[int, ...]]
    layout: Layout

    @staticmethod
    def of(table: Variable, kernel: KernelChoice, includes_gaps: bool) -> "StretchTest":
        """``table`` may hold NaN. What is constant or too short is left out."""
        columns = [table.column(j) for j in range(len(table.columns))]
        own = {Subject(Kind.VALUES): (table, kernel)}
        if kernel.name == "adaptive":
            broad = KernelChoice(scale=STEP_BANDWIDTH * kernel.scale)
            own = {Subject(Kind.VALUES, j): (x, broad) for j, x in enumerate(columns)}
        for j, column in enumerate(columns if includes_gaps else ()):
            flags = replace(column, values=np.isnan(column.values) * 1.0)
            own[Subject(Kind.GAPS, j)] = flags.as_labels, KernelChoice()
        test = StretchTest([], [], [], [], Layout(len(table)))
        for subject, (variable, choice) in own.items():
            variable = variable.without_gaps()
            if len(variable) >= MIN_STRETCH and variable.varies.any():
                test._add(subject, [len(test.variables)])
                test.variables.append(variable)
                test.kernels.append(choice)
        if len(shared := test._mostly_complete()) > 1:
            test._add(Subject(Kind.ALL_COLUMNS), shared)
            test._add(Subject(Kind.RELATIONS), shared[:RELATION_COLUMNS])
        return test

    def _add(self, subject: Subject, members: Sequence[int]) -> None:
        self.subjects.append(subject)
        self.members.append(tuple(members))

    def _mostly_complete(self) -> list[int]:
        """The columns that are tested together. From the fullest on, they keep half of
        its rows complete.
        """
        order = sorted(
            (i for i, each in enumerate(self.subjects) if each.kind is Kind.VALUES),
            key=lambda i: -len(self.variables[i]),
        )
        kept, taken = np.ones(self.layout.n_rows, dtype=bool), []
        for i in order:
            rows = kept & complete_rows([self.variables[i]], len(kept))
            if rows.sum() >= max(len(self.variables[order[0]]) / 2, MIN_STRETCH):
                kept = rows
                taken.append(i)
        return sorted(taken)

    def rows_of(self, position: int) -> Array:
        """Those on which the hypothesis at that position is tested."""
        variables = [self.variables[i] for i in self.members[position]]
        return np.flatnonzero(complete_rows(variables, self.layout.n_rows))

    @property
    def weights(self) -> Array:
        """Each hypothesis's share of alpha."""
        count = len(self.variables)
        of_table = [TABLE_CHANGE_WEIGHT] * (len(self.subjects) - count)
        return np.array([(1 - sum(of_table)) / count] * count + of_table)

    def specify(self, whole: Specification, waves: Array | None) -> Specification:
        """``waves`` are those of a season, on these rows."""
        kinds = {Kind.ALL_COLUMNS: SharedSplits, Kind.RELATIONS: RelationSplits}
        hypotheses = []
        for k, (subject, members) in enumerate(zip(self.subjects, self.members)):
            own = None if waves is None else waves[self.rows_of(k)]
            statistic = partial(kinds.get(subject.kind, OwnSplits), waves=own)
            hypotheses.append(Hypothesis(members, statistic, scan=SplitScan()))
        question = Question(
            hypotheses,
            alpha_weights=self.weights,
            grams="leading",
        )
        return replace(
            whole, question=question, kernels=self.kernels, wants_warnings=False
        )

    def findings(self, results: Sequence[SplitResult], start: int) -> list[Finding]:
        """For a stretch that starts at that row of the series."""
        found = []
        for k, (result, weight) in enumerate(zip(results, self.weights.tolist())):
            columns = [
                self.subjects[self.members[k][i]].column for i in result.pair or ()
            ]
            pair = None if not columns else (columns[0] or 0, columns[1] or 0)
            tested, cuts = start + self.rows_of(k), np.array(result.cuts, dtype=int)
            rows = tested[cuts].tolist()
            gap = (tested[cuts] - tested[cuts - 1] > 1).any()
            pvalue = result.pvalue.times(1 / weight)
            found.append(Finding(self.subjects[k], result, pvalue, rows, pair, gap))
        return found
