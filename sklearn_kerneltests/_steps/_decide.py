"""The fourth step, decide: from all the evidence to one p-value."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._kernels import scaled_columns
from .._nulls import (
    Evidence,
    PValue,
    adjust,
    adjust_candidates,
    aggregate,
    deciding,
    deciding_by_shares,
    strongest,
)
from .._runtime import Array
from ._plan import Plan
from ._specification import Question


@dataclass(frozen=True, eq=False)
class Decision:
    """The answer to a question."""

    pvalue: PValue
    #: For each hypothesis, the evidence of all the candidates together.
    evidence: Sequence[Evidence]
    #: The hypothesis whose statistic and null distribution the test reports.
    position: int
    #: That statistic is significant where its own p-value is below alpha over this.
    multiplicity: float
    #: The same divisor for the hypothesis that needs the smallest p-value.
    strictest: float
    correction: str | None
    #: Under the adaptive kernel: which of all the candidates had the most evidence, and
    #: each column's p-value, corrected over the columns.
    candidate: int = 0
    column_pvalues: Array | None = None

    @property
    def decider(self) -> Evidence:
        return self.evidence[self.position]

    @property
    def pvalues(self) -> Array:
        """Each hypothesis's own p-value."""
        return np.array([evidence.pvalue.value for evidence in self.evidence])

    @property
    def adjusted_pvalues(self) -> Array:
        """Those, corrected for their number."""
        return adjust(self.pvalues, self.correction)


def decide(plan: Plan, evidence: Sequence[Sequence[Evidence]]) -> Decision:
    """``evidence`` holds, for each candidate, the evidence against each hypothesis."""
    if plan.shares is not None:
        return _decide_adaptive(plan, [own for (own,) in evidence], plan.shares)
    if plan.is_aggregated:
        return combine(plan.question, [aggregate(own) for own in zip(*evidence)])
    return combine(plan.question, evidence[0])


def _decide_adaptive(
    plan: Plan, evidence: Sequence[Evidence], shares: Array
) -> Decision:
    decision = combine(plan.question, [aggregate(evidence, shares)])
    pvalues = np.ones(len(plan.variables[0].columns))
    if plan.columns:
        alone = evidence[len(plan.candidates) :]
        pvalues[list(plan.columns)] = adjust_candidates(alone)
    else:  # At most one column varies.
        pvalues[list(scaled_columns(plan.variables[0]))] = decision.pvalue.value
    return replace(
        decision, candidate=strongest(evidence, shares), column_pvalues=pvalues
    )


def combine(question: Question, evidence: Sequence[Evidence]) -> Decision:
    """One decision from the evidence against each hypothesis."""
    if question.needs == "all" and question.shares is None:
        rule = question.correction or "simple"
    else:
        rule = "simes" if question.correction == "fdr" else "bonferroni"
    pvalues = [own.pvalue for own in evidence]
    if question.shares is None:
        position, factor = deciding(pvalues, rule)
    else:
        position, factor = deciding_by_shares(pvalues, question.shares)
    pvalue = evidence[position].pvalue.times(factor)
    divisor = factor
    if question.needs == "any":
        # One hypothesis is enough to reject, so report the strongest, against the
        # threshold at which it would be enough by itself.
        position = min(range(len(evidence)), key=lambda i: evidence[i].pvalue.log)
        divisor = len(evidence)
    strictest = 1 if rule in ("simple", "simes") else len(evidence)
    return Decision(
        pvalue=pvalue,
        evidence=evidence,
        position=position,
        multiplicity=divisor * evidence[position].multiplicity,
        strictest=strictest * evidence[position].multiplicity,
        correction=question.correction,
    )
