"""One candidate kernel: from its Grams to each hypothesis's p-value and effect size."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from .._data.layout import Design
from .._gram.base import Gram
from .._nulls.multiple_testing import strongest
from .._nulls.sampler import NullSampler, Resampling, Result, ScanResult
from .._scans.base import Observed
from .._statistics.effect_sizes import (
    EffectSize,
    GramScale,
    hsic_effect,
    mmd_effect,
    paired_effect,
)
from .._utils.arrays import Array
from .._utils.parallel import map_batches
from .plan import KernelSearch, Plan
from .specification import Hypothesis


def evaluate_candidate(plan: Plan, grams: Sequence[Gram]) -> Iterable[Result]:
    """The result of each hypothesis, given the Gram of each variable."""
    tasks = list(zip(plan.question.hypotheses, plan.nulls))
    present = [variable.present for variable in plan.variables]
    shared = grams, present, plan.layout.units, plan.resampling
    # A graph has many hypotheses, which are the best way to share out its work. Other
    # tests have a few, and keep the workers for the draws and tiles within each.
    if plan.question.needs == "any":
        return map_batches(_evaluate_hypothesis, tasks, *shared, label="hypotheses")
    return (_evaluate_hypothesis(task, *shared) for task in tasks)


def _evaluate_hypothesis(
    task: tuple[Hypothesis, NullSampler],
    grams: Sequence[Gram],
    present: Sequence[Array | None],
    units: Array | None,
    resampling: Resampling,
) -> Result:
    hypothesis, sampler = task
    grams = [grams[i] for i in hypothesis.members]
    present = [present[i] for i in hypothesis.members]
    observed = Observed(hypothesis.statistic, grams, present, units)
    # With no scan, this is Scan.test in _scans/base.py, and so NullSampler._test.
    return with_components(hypothesis.scan.test(observed, sampler, resampling), grams)


def with_components(result: Result, grams: Sequence[Gram]) -> Result:
    """The result, marked if any of the Grams that it came from is approximate."""
    counts = [gram.n_components for gram in grams if gram.n_components]
    return replace(result, n_components=max(counts)) if counts else result


def with_effect_sizes(
    plan: Plan, grams: Sequence[Sequence[Gram]], results: list[list[Result]]
) -> list[list[Result]]:
    """The results, with effect sizes under one candidate. All of them pick the lag."""
    k = _candidate_for_effects(plan)
    if k is None:
        return results
    scale = cache(lambda i: GramScale.of(grams[k][i]))  # A graph asks for each often.
    weights = (
        np.ones(len(results)) if plan.alpha_weights is None else plan.alpha_weights
    )
    with_sizes = []
    for hypothesis, under_each in zip(plan.question.hypotheses, zip(*results)):
        result = under_each[k]
        decider = (
            under_each[strongest(under_each, weights)] if len(results) > 1 else result
        )
        effect = _effect_size(plan, hypothesis, result, decider, grams[k], scale)
        with_sizes.append(replace(result, effect=effect))
    return [*results[:k], with_sizes, *results[k + 1 :]]


def _candidate_for_effects(plan: Plan) -> int | None:
    """One that was fixed beforehand: the strongest would overstate the effect."""
    if not any(hypothesis.has_effect for hypothesis in plan.question.hypotheses):
        return None
    if plan.search is not KernelSearch.GRID:
        return 0
    wanted, *candidates = (
        [(kernel.choice.identity, kernel.choose_bandwidth()) for kernel in kernels]
        for kernels in [plan.kernels, *plan.candidates]
    )
    return candidates.index(wanted) if wanted in candidates else None


def _effect_size(
    plan: Plan,
    hypothesis: Hypothesis,
    result: Result,
    decider: Result,
    grams: Sequence[Gram],
    scale: Callable[[int], GramScale],
) -> EffectSize | None:
    layout = plan.layout
    if layout.design is Design.PAIRED_SAMPLES:
        return paired_effect(result.statistic, grams[0])
    if layout.design is Design.SAMPLES:
        return mmd_effect(result.statistic, grams[0], layout.sizes)
    i, j = hypothesis.members[0], hypothesis.members[-1]  # One, against its own past.
    if not hypothesis.scan.has_lags:
        return hsic_effect(result.statistic, scale(i), scale(j))
    if layout.units is not None:  # Each unit's lags wrap around on their own.
        return None
    assert isinstance(result, ScanResult) and isinstance(decider, ScanResult)
    first = _in_time(scale(i).diagonal, plan.kernels[i].variable.present)
    second = _in_time(scale(j).diagonal, plan.kernels[j].variable.present)
    second = np.roll(second, -int(hypothesis.scan.lags[decider.best]))
    paired = ~np.isnan(first + second)
    x = GramScale(first[paired], scale(i).norm)
    y = GramScale(second[paired], scale(j).norm)
    return hsic_effect(float(result.statistics[decider.best]), x, y)


def _in_time(values: Array, present: Array | None) -> Array:
    """A value for every step in time, which is NaN in the gaps."""
    if present is None:
        return values
    in_time = np.full(len(present), np.nan)
    in_time[present] = values
    return in_time
