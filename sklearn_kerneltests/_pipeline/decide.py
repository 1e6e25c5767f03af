"""From many results to one p-value.

The candidate kernels of a hypothesis share their draws, and are joined by their
smallest p-value in each. The hypotheses are joined by the rule of their question. The
ways to test the data are joined by Simes' rule.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.layout import Data
from .._features.scales import scaled_columns
from .._nulls.distributions import PValue, Result, ScanResult
from .._nulls.multiple_testing import (
    adjust,
    adjust_columns,
    aggregate,
    deciding,
    simes,
    simes_factor,
    strongest,
)
from .._statistics.effects import Interval
from .._utils.arrays import Array
from .evaluate import evaluate
from .plan import Plan, follow_up
from .specification import Question, Way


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
        """The hypotheses' p-values, corrected for their number."""
        return adjust(self.pvalues, self.correction)

    def verdicts(self, question: Question, alpha: float) -> Array:
        """Return whether each hypothesis is rejected. In a graph each has its own
        verdict, and otherwise all have that of the test.
        """
        if question.needs == "any":
            return np.asarray(self.adjusted_pvalues <= alpha)
        return np.full(len(question.hypotheses), self.pvalue.value <= alpha)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What each step gave, for the checks and the estimator. If there were several
    ways, the decision is that of all, and the rest is that of the one to report.
    """

    way: Way
    plan: Plan
    #: For each candidate, the result of each hypothesis.
    results: Sequence[Sequence[Result]]
    decision: Decision
    #: The outcome of each way that counted.
    each: Sequence["Outcome"] = ()
    warnings: Sequence[str] = ()
    interval: Interval | None = None

    @property
    def data(self) -> Data:
        """The rows of this way; for a whole test, the rows as they were read."""
        return self.way.data

    @property
    def alpha(self) -> float:
        """The level of the test, or 0 if no verdict is wanted."""
        return self.way.specification.alpha or 0.0

    @property
    def rejects(self) -> bool:
        return self.decision.pvalue.value <= self.alpha

    @property
    def safest(self) -> "Outcome":
        """The strongest way on the innovations, which hold for any series, if there is
        one; or else this.
        """
        safe = (each for each in self.each if each.data.are_innovations)
        return min(safe, key=lambda each: each.decision.pvalue.log, default=self)

    @property
    def n_components(self) -> int | None:
        """The most features that a variable was cut to, or None if none was cut."""
        counts = (result.n_components for each in self.results for result in each)
        return max(filter(None, counts), default=None)

    @property
    def bandwidths_to_keep(self) -> list[list[float | None]]:
        """Each candidate's bandwidths, for ``score``. They are None, so that it chooses
        again, if they adapt to the rows, or if each pair, view or strand has its own.
        """
        plan = self.plan
        if plan.specification.is_adaptive:
            return [[None] * len(plan.kernels)]
        are_kept = not (plan.goes_pair_by_pair or self.way.notes)
        return [
            [kernel.choose_bandwidth() if are_kept else None for kernel in each.kernels]
            for each in plan.candidates
        ]


def decide(plan: Plan, results: Sequence[Sequence[Result]]) -> Decision:
    """Join the candidates of each hypothesis, and then the hypotheses, into one
    decision. ``results`` holds, for each candidate, the result of each hypothesis.
    """
    if not plan.is_search:
        return combine(plan.question, results[0])
    weights = np.array([each.weight for each in plan.candidates])
    by_hypothesis = [aggregate(each, weights) for each in zip(*results)]
    decision = combine(plan.question, by_hypothesis)
    if not plan.specification.is_adaptive:
        return decision
    flat, columns = [result for (result,) in results], scaled_columns(plan.variables[0])
    pvalues = np.ones(len(plan.variables[0].columns))
    pvalues[list(columns)] = decision.pvalue.value
    if len(columns) > 1:
        pvalues[list(columns)] = adjust_columns(flat[-len(columns) :])
    return replace(decision, candidate=strongest(flat, weights), column_pvalues=pvalues)


def combine(question: Question, results: Sequence[Result]) -> Decision:
    """Return one decision from the result of each hypothesis, by the question's
    rule.
    """
    if len(results) == 1:
        count = results[0].multiplicity
        return Decision(
            results[0].pvalue, results, 0, count, count, question.correction
        )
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


def either(outcomes: Sequence[Outcome]) -> Outcome:
    """Join the outcomes of several ways. Return the one with the most evidence for its
    weight, with its p-values raised to match Simes' rule over them all.
    """
    if len(outcomes) == 1:
        return outcomes[0]
    weights = np.array([each.way.weights for each in outcomes])
    if outcomes[0].plan.question.needs == "any":
        return _pair_by_pair(outcomes, weights)
    decisions = [each.decision for each in outcomes]
    best, factor = simes_factor([each.pvalue for each in decisions], weights[:, 0])
    by_column = [d.column_pvalues for d in decisions if d.column_pvalues is not None]
    decision = replace(
        decisions[best],
        pvalue=decisions[best].pvalue.times(factor),
        results=[_raised(result, factor) for result in decisions[best].results],
        multiplicity=decisions[best].multiplicity * factor,
        column_pvalues=simes(np.array(by_column)) if by_column else None,
    )
    return replace(outcomes[best], decision=decision)


def _pair_by_pair(outcomes: Sequence[Outcome], weights: Array) -> Outcome:
    """Join the ways of a graph. Each pair of a graph is joined over its own ways, and
    then the pairs are corrected for their number. The weights have the shape
    (n_ways, n_pairs).
    """
    question, picks = outcomes[0].plan.question, []
    for own, each in zip(weights.T, zip(*(o.decision.results for o in outcomes))):
        counted = np.flatnonzero(own)
        best, factor = simes_factor([each[k].pvalue for k in counted], own[counted])
        picks.append((counted[best], factor, _raised(each[counted[best]], factor)))
    sources, factors, results = map(list, zip(*picks))
    h = combine(question, results).position
    outcome = outcomes[sources[h]]
    if h != outcome.decision.position:  # Only that pair kept its draws.
        plan = follow_up(outcome.plan, [question.hypotheses[h]])
        again = decide(plan, evaluate(plan)).decider
        results[h] = replace(again, pvalue=results[h].pvalue)
    decision = combine(question, results)
    decision = replace(decision, multiplicity=decision.multiplicity * factors[h])
    return replace(outcome, decision=decision)


def at_least(decision: Decision, pvalue: PValue, by_column: Array | None) -> Decision:
    """Return the decision, with p-values that are no smaller than these."""
    if by_column is not None and decision.column_pvalues is not None:
        by_column = np.maximum(decision.column_pvalues, by_column)
        decision = replace(decision, column_pvalues=by_column)
    if pvalue.log <= decision.pvalue.log:
        return decision
    factor = math.exp(min(pvalue.log - decision.pvalue.log, 700))
    return replace(decision, pvalue=pvalue, multiplicity=decision.multiplicity * factor)


def _raised(result: Result, factor: float) -> Result:
    """Return the result with its p-value, and any adjusted ones, multiplied by a
    factor.
    """
    result = replace(result, pvalue=result.pvalue.times(factor))
    if isinstance(result, ScanResult):
        return replace(result, adjusted=np.minimum(result.adjusted * factor, 1))
    return result
