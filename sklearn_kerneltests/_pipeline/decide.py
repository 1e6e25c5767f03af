"""The fifth step: from all the results to one p-value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.scaling import scaled_columns
from .._nulls.distributions import PValue, Result
from .._nulls.multiple_testing import (
    adjust,
    adjust_columns,
    aggregate,
    deciding,
    strongest,
)
from .._utils.arrays import Array
from .plan import KernelSearch, Plan
from .specification import Question


@dataclass(frozen=True, eq=False)
class Decision:
    """The answer to a question."""

    pvalue: PValue
    #: For each hypothesis, the result of all the candidates together.
    results: Sequence[Result]
    #: The hypothesis whose statistic and null distribution the test reports.
    position: int
    #: That statistic is significant if its own p-value <= alpha / multiplicity.
    multiplicity: float
    #: The same divisor for the hypothesis that needs the smallest p-value.
    strictest: float
    correction: str | None
    #: Under the adaptive kernel: which of all the candidates was the strongest, and
    #: each column's p-value, corrected over the columns.
    candidate: int = 0
    column_pvalues: Array | None = None

    @property
    def decider(self) -> Result:
        return self.results[self.position]

    @property
    def pvalues(self) -> Array:
        """Each hypothesis's own p-value."""
        return np.array([result.pvalue.value for result in self.results])

    @property
    def adjusted_pvalues(self) -> Array:
        """Those, corrected for their number."""
        return adjust(self.pvalues, self.correction)

    def verdicts(self, question: Question, alpha: float) -> Array:
        """Whether each hypothesis is rejected: alone in a graph, or else with all."""
        if question.needs == "any":
            return np.asarray(self.adjusted_pvalues <= alpha)
        return np.full(len(question.hypotheses), self.pvalue.value <= alpha)


def decide(plan: Plan, results: Sequence[Sequence[Result]]) -> Decision:
    """``results`` holds, for each candidate, the result of each hypothesis."""
    if plan.search is KernelSearch.ADAPTIVE:
        return _decide_adaptive(plan, [result for (result,) in results])
    if plan.search is KernelSearch.GRID:
        return combine(plan.question, [aggregate(each) for each in zip(*results)])
    if plan.question.shares_draws:
        return combine(
            plan.question, [aggregate(results[0], plan.question.alpha_weights)]
        )
    return combine(plan.question, results[0])


def _decide_adaptive(plan: Plan, results: Sequence[Result]) -> Decision:
    assert plan.alpha_weights is not None
    decision = combine(plan.question, [aggregate(results, plan.alpha_weights)])
    pvalues = np.ones(len(plan.variables[0].columns))
    if plan.columns:
        pvalues[list(plan.columns)] = adjust_columns(results[len(plan.candidates) :])
    else:  # At most one column varies.
        pvalues[list(scaled_columns(plan.variables[0]))] = decision.pvalue.value
    candidate = strongest(results, plan.alpha_weights)
    return replace(decision, candidate=candidate, column_pvalues=pvalues)


def combine(question: Question, results: Sequence[Result]) -> Decision:
    """One decision from the result of each hypothesis."""
    if question.alpha_weights is not None or question.correction == "fdr":
        rule = "simes"
    elif question.needs == "any":
        rule = "bonferroni"
    else:
        rule = question.correction or "simple"
    pvalues = [result.pvalue for result in results]
    position, divisor = deciding(pvalues, rule, question.alpha_weights)
    pvalue = pvalues[position].times(divisor)
    if question.needs == "any":
        # One hypothesis is enough to reject, so report the strongest, against the
        # threshold at which it would be enough by itself.
        position, divisor = deciding(pvalues, "bonferroni")
    strictest = 1 if rule in ("simple", "simes") else len(results)
    return Decision(
        pvalue=pvalue,
        results=results,
        position=position,
        multiplicity=divisor * results[position].multiplicity,
        strictest=strictest * results[position].multiplicity,
        correction=question.correction,
    )
