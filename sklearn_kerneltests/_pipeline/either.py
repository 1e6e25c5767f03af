"""One outcome from several tests of one question, by Simes' rule.

The views of a series, the strands of a panel and the lags of Granger's test are joined
so. The test with the most evidence is reported, with its p-values raised to match.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._nulls.distributions import Result, ScanResult
from .._nulls.multiple_testing import simes, simes_factor
from .._utils.arrays import Array
from .decide import Decision, combine, decide
from .evaluate import evaluate
from .outcome import Outcome
from .plan import follow_up


def either(
    outcomes: Sequence[Outcome],
    counts: Array | None = None,
    weights: Array | None = None,
) -> Outcome:
    """``counts`` says whether each outcome counts for each hypothesis, and has shape
    (n_outcomes, n_hypotheses); only in a graph may the hypotheses differ in that.
    ``weights`` are the outcomes' shares of alpha.
    """
    if len(outcomes) == 1:
        return outcomes[0]
    weights = np.ones(len(outcomes)) if weights is None else weights
    if outcomes[0].plan.question.needs == "any":
        return _by_hypothesis(outcomes, counts)
    decisions = [outcome.decision for outcome in outcomes]
    best, factor = simes_factor([decision.pvalue for decision in decisions], weights)
    decision = decisions[best]
    by_column = [d.column_pvalues for d in decisions if d.column_pvalues is not None]
    decision = replace(
        decision,
        pvalue=decision.pvalue.times(factor),
        results=[_raised(result, factor) for result in decision.results],
        multiplicity=decision.multiplicity * factor,
        column_pvalues=simes(np.array(by_column)) if by_column else None,
    )
    return replace(outcomes[best], decision=decision)


def at_least(outcome: Outcome, other: Decision) -> Outcome:
    """The outcome, with p-values that are no smaller than the other decision's."""
    decision = outcome.decision
    factor = math.exp(np.clip(other.pvalue.log - decision.pvalue.log, 0, 700))
    decision = replace(
        decision,
        pvalue=max(decision.pvalue, other.pvalue, key=lambda p: p.log),
        multiplicity=decision.multiplicity * factor,
    )
    if decision.column_pvalues is not None and other.column_pvalues is not None:
        by_column = np.maximum(decision.column_pvalues, other.column_pvalues)
        decision = replace(decision, column_pvalues=by_column)
    return replace(outcome, decision=decision)


def _raised(result: Result, factor: float) -> Result:
    result = replace(result, pvalue=result.pvalue.times(factor))
    if isinstance(result, ScanResult):
        return replace(result, adjusted=np.minimum(result.adjusted * factor, 1))
    return result


def _by_hypothesis(outcomes: Sequence[Outcome], counts: Array | None) -> Outcome:
    """Each pair of a graph is joined by itself, and then the pairs are corrected."""
    question, picks = outcomes[0].plan.question, []
    for h, each in enumerate(zip(*(outcome.decision.results for outcome in outcomes))):
        own = np.arange(len(each)) if counts is None else np.flatnonzero(counts[:, h])
        best, factor = simes_factor([each[k].pvalue for k in own], np.ones(len(own)))
        picks.append((own[best], factor, _raised(each[own[best]], factor)))
    sources, factors, results = map(list, zip(*picks))
    h = combine(question, results).position
    outcome = outcomes[sources[h]]
    if h != outcome.decision.position:  # Only that pair kept its draws.
        plan = follow_up(outcome.plan, [question.hypotheses[h]])
        again = decide(plan, evaluate(plan, outcome.grams)).decider
        results[h] = replace(
            results[h], distribution=again.distribution, joined=again.joined
        )
    decision = combine(question, results)
    decision = replace(decision, multiplicity=decision.multiplicity * factors[h])
    return replace(outcome, decision=decision)
