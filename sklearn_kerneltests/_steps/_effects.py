"""Adds the effect size to the evidence against each hypothesis that has one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .._grams import Gram
from .._nulls import Evidence, LagEvidence, strongest
from .._runtime import Array
from .._statistics import Effect, Spread, hsic_effect, mmd_effect, paired_effect
from ._plan import Plan
from ._specification import Hypothesis


def with_effects(
    plan: Plan,
    grams: Sequence[Gram],
    evidence: Sequence[Evidence],
    others: Sequence[Sequence[Evidence]],
) -> list[Evidence]:
    """From one candidate's Grams and evidence. That of all of them picks the lag."""
    spread = cache(lambda i: Spread.of(grams[i]))  # A graph asks for each many times.
    shares = np.ones(len(others)) if plan.shares is None else plan.shares
    results = []
    for hypothesis, own, of_all in zip(
        plan.question.hypotheses, evidence, zip(*others)
    ):
        decider = of_all[strongest(of_all, shares)] if len(of_all) > 1 else own
        effect = _effect(plan, hypothesis, own, decider, grams, spread)
        results.append(replace(own, effect=effect))
    return results


def _effect(
    plan: Plan,
    hypothesis: Hypothesis,
    evidence: Evidence,
    decider: Evidence,
    grams: Sequence[Gram],
    spread: Callable[[int], Spread],
) -> Effect | None:
    question, layout = plan.question, plan.layout
    if question.paired:
        return paired_effect(evidence.statistic, grams[0])
    if layout.sizes:
        return mmd_effect(evidence.statistic, grams[0], layout.sizes)
    i, j = hypothesis.members
    if not question.has_lags:
        return hsic_effect(evidence.statistic, spread(i), spread(j))
    if layout.units is not None:  # Each unit's lags wrap around on their own.
        return None
    assert isinstance(evidence, LagEvidence) and isinstance(decider, LagEvidence)
    lag = int(np.asarray(question.lags)[decider.best])
    first = _in_time(spread(i).diagonal, plan.kernels[i].variable.present)
    second = _in_time(spread(j).diagonal, plan.kernels[j].variable.present)
    second = np.roll(second, -lag)
    paired = ~np.isnan(first + second)
    x, y = Spread(first[paired], spread(i).norm), Spread(second[paired], spread(j).norm)
    return hsic_effect(float(evidence.statistics[decider.best]), x, y)


def _in_time(values: Array, present: Array | None) -> Array:
    """A value for every step in time, which is NaN in the gaps."""
    if present is None:
        return values
    in_time = np.full(len(present), np.nan)
    in_time[present] = values
    return in_time
