"""How large the effect is: each hypothesis's size, and the deciding one's interval."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from .._data.layout import Design, Layout, complete_rows
from .._data.variable import Variable
from .._gram.base import Gram
from .._gram.factored import take_rows
from .._gram.inner_products import block_sums, inner
from .._gram.paired_sums import Side
from .._kernels.bound_kernel import ranks_of
from .._kernels.families import families_of
from .._kernels.parameters import KernelChoice
from .._nulls.distributions import Result, ScanResult
from .._nulls.lags import later_rows
from .._nulls.multiple_testing import strongest
from .._nulls.samplers import NullSampler, assumes_independence
from .._report.record import MEAN_COLUMN, WORST_COLUMN
from .._statistics.effects import (
    LARGEST_MMD,
    EffectSize,
    GramScale,
    Interval,
    Shape,
    around,
    hsic_effect,
    hsic_interval,
    mmd_effect,
    mmd_interval,
    mmd_scale,
    paired_effect,
)
from .._statistics.mmd import MMD
from .._statistics.shift_size import as_bound, has_shift_scale
from .._utils.arrays import Array
from .build_grams import build_grams
from .choose_null import reads_longest
from .column_blocks import column_gram
from .decide import Decision
from .plan import KernelSearch, Plan, on_complete_rows
from .specification import Hypothesis
from .tolerance import scale_of_table, shift_scale

#: In screening, a column's score is the larger of two views if both have this p-value.
REPORTED_LEVEL = 0.05


def with_effect_sizes(
    plan: Plan, grams: Sequence[Sequence[Gram]], results: list[list[Result]]
) -> list[list[Result]]:
    """The results, with effect sizes under one candidate. All of them pick the lag."""
    k = candidate_for_effects(plan)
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
        shape = shape_of(plan, hypothesis, decider)
        with_sizes.append(replace(result, effect=effect, shape=shape))
    return [*results[:k], with_sizes, *results[k + 1 :]]


def candidate_for_effects(plan: Plan) -> int | None:
    """One that was fixed beforehand: the strongest would overstate the effect."""
    if not any(hypothesis.has_effect for hypothesis in plan.question.hypotheses):
        return None
    if plan.search is not KernelSearch.GRID:
        return 0
    wanted, *candidates = (
        [(kernel.choice.identity, kernel.choose_bandwidth()) for kernel in kernels]
        for kernels in [plan.kernels, *plan.candidates]
    )
    return candidates.index(wanted) if wanted in candidates else 0


def _effect_size(
    plan: Plan,
    hypothesis: Hypothesis,
    result: Result,
    decider: Result,
    grams: Sequence[Gram],
    scale: Callable[[int], GramScale],
) -> EffectSize | None:
    layout, statistic = plan.layout, result.statistic
    if plan.tolerance:  # The test saw only what exceeds it.
        statistic = MMD(grams[0], layout.sizes).observed
    if plan.conditioning is not None:  # Its statistic has weights too.
        statistic = inner(*grams) / layout.n_rows
    if layout.design is Design.PAIRED_SAMPLES:
        return paired_effect(statistic, grams[0])
    if layout.design is Design.SAMPLES:
        return mmd_effect(statistic, grams[0], layout.sizes)
    i, j = hypothesis.members[0], hypothesis.members[-1]  # One, against its own past.
    if not hypothesis.scan.has_lags:
        return hsic_effect(statistic, scale(i), scale(j))
    if layout.units is not None:  # Each unit's lags wrap around on their own.
        return None
    assert isinstance(result, ScanResult) and isinstance(decider, ScanResult)
    first, second = paired_rows(plan, i, j, hypothesis.scan.lags[decider.best])
    x = GramScale(scale(i).diagonal[first], scale(i).norm)
    y = GramScale(scale(j).diagonal[second], scale(j).norm)
    return hsic_effect(float(result.statistics[decider.best]), x, y)


def shape_of(plan: Plan, hypothesis: Hypothesis, result: Result) -> Shape | None:
    """For two single columns of numbers, at their best lag. Among many hypotheses, only
    those that may be rejected get one.
    """
    if len(hypothesis.members) != 2 or plan.conditioning is not None:
        return None
    level = plan.alpha or REPORTED_LEVEL
    if plan.question.needs == "any" and result.pvalue.value > level:
        return None
    i, j = hypothesis.members
    variables = plan.kernels[i].variable, plan.kernels[j].variable
    if not all(map(_has_order, variables)):
        return None
    lag = hypothesis.scan.lags[result.best] if isinstance(result, ScanResult) else 0
    rows = paired_rows(plan, i, j, lag)
    x, y = (ranks_of(v).shares()[own] for v, own in zip(variables, rows))
    return Shape.of(x, y, result.n_effective, lag) if len(x) else None


def _has_order(variable: Variable) -> bool:
    """Whether it is one column of numbers, or of two classes that are numbers."""
    if len(variable.columns) > 1 or variable.levels[0] is not None:
        return False
    return not variable.is_label[0] or len(np.unique(variable.values)) <= 2


def paired_rows(plan: Plan, i: int, j: int, lag: int) -> tuple[Array, Array]:
    """The rows of variables i and j that meet at the lag, which wraps around."""
    n = plan.layout.n_rows
    has_i, has_j = (complete_rows([plan.kernels[k].variable], n) for k in (i, j))
    later = later_rows(lag, n, plan.layout.units)
    has_both = has_i & has_j[later]
    return has_i.cumsum()[has_both] - 1, has_j.cumsum()[later[has_both]] - 1


def effect_interval(
    plan: Plan, grams: Sequence[Sequence[Gram]], decision: Decision
) -> Interval | None:
    """For the deciding hypothesis's effect size, at the confidence 1 - alpha."""
    effect, question, k = decision.decider.effect, plan.question, decision.position
    if effect is None or plan.alpha is None or plan.target is not None:
        return None
    rejects = decision.pvalue.value <= plan.alpha
    n_pairs = len(question.hypotheses) if question.needs == "any" else 1
    alpha, n_picked = plan.alpha, n_pairs * max(len(question.scan.lags), 1)
    hypothesis = question.hypotheses[k]
    if plan.goes_pair_by_pair:
        plan = on_complete_rows(plan, hypothesis, plan.null_choices[k])
        (hypothesis,), grams = plan.question.hypotheses, build_grams(plan)
    of_candidate = grams[candidate_for_effects(plan) or 0]
    if plan.layout.compares_samples:
        interval = _for_samples(plan, of_candidate[0], plan.nulls[0], alpha)
    else:
        interval = _for_pairs(
            plan, of_candidate, hypothesis, decision.decider, alpha, n_picked
        )
    return around(effect.size, interval, rejects)


def largest_shift(plan: Plan, interval: Interval) -> tuple[float | None, str]:
    """How far the samples differ at most, in standard deviations, given the interval of
    their squared MMD; and in words, of which columns that speaks.

    The largest of several takes an interval for each, so only a tolerance asks for it.
    It needs no correction, as it fails only if the worst column's own bound does.
    """
    kernels = plan.candidates[candidate_for_effects(plan) or 0]
    n_columns = int(plan.variables[0].varies.sum())
    if not has_shift_scale(plan.kernels[0].choice) or plan.alpha is None:
        return None, ""
    # Ranks have no standard deviations, so a Gaussian kernel measures their column.
    if (n_columns > 1 and plan.tolerance) or kernels[0].is_ranked:
        highs = (high for _, high in column_shifts(plan, plan.alpha).values())
        return as_bound(max(highs, default=0.0)), WORST_COLUMN * (n_columns > 1)
    if n_columns > 1 and plan.search is not KernelSearch.ADAPTIVE:
        return None, ""  # The columns are in their own units.
    high = interval[1] * _worst_pair_factor(plan.layout.sizes)
    shift = scale_of_table(plan, kernels).shift(high)
    return as_bound(shift), MEAN_COLUMN * (n_columns > 1)


def column_shifts(plan: Plan, alpha: float) -> dict[int, Interval]:
    """For each column that varies, by position: an interval for how far the samples
    differ in it alone, in standard deviations. Of many, the worst pair counts.
    """
    whole = replace(plan.kernels[0], choice=KernelChoice())
    if plan.kernels[0].choice.name == "delta":
        whole = replace(whole, variable=whole.variable.as_labels)
    shifts = {}
    for j, kernel in families_of(whole, plan.n_components).columns.items():
        gram = plan.without_season(column_gram(kernel, plan), j)
        low, high = _for_samples(plan, gram, plan.nulls[0], alpha)
        high *= _worst_pair_factor(plan.layout.sizes)
        if len(plan.layout.sizes) > 2:
            low = _of_furthest_pair(plan, gram, alpha)[0]
        scale = shift_scale(plan, kernel)
        shifts[j] = scale.shift(low), scale.shift(high)
    return shifts


def _worst_pair_factor(sizes: Sequence[int]) -> float:
    """No pair's squared MMD is over so many times the mean over the pairs, since
    n_a n_b / (n_a + n_b) times it is part of the statistic. For two samples it is 1.
    """
    return mmd_scale(sorted(sizes)[:2]) / mmd_scale(sizes)


def _of_furthest_pair(plan: Plan, gram: Gram, alpha: float) -> Interval:
    """For the two samples whose own test would have the largest statistic."""
    layout, sizes = plan.layout, np.array(plan.layout.sizes)
    samples = np.repeat(np.arange(len(sizes)), sizes)
    means = block_sums(gram, samples) / np.outer(sizes, sizes)
    squares = means.diagonal()[:, None] + means.diagonal() - 2 * means
    firsts, seconds = np.triu_indices(len(sizes), 1)
    k = np.argmax(squares[firsts, seconds] / (1 / sizes[firsts] + 1 / sizes[seconds]))
    kept = np.isin(samples, [firsts[k], seconds[k]])
    two = layout.only(kept)
    two = replace(two, sizes=tuple(filter(None, two.sizes)))
    rows = take_rows(gram, np.flatnonzero(kept))
    return _for_samples(
        replace(plan, layout=two), rows, plan.nulls[0], alpha / len(firsts)
    )


def _for_samples(
    plan: Plan, gram: Gram, sampler: NullSampler, alpha: float
) -> Interval:
    layout, paired = plan.layout, plan.layout.design is Design.PAIRED_SAMPLES
    from_longest = reads_longest(sampler)
    units = _independent_units(layout, sampler)
    low, high = mmd_interval(
        gram, layout.sizes, units, alpha, paired=paired, from_longest=from_longest
    )
    return low, min(high, LARGEST_MMD if plan.kernels[0].is_bounded else math.inf)


def _for_pairs(
    plan: Plan,
    grams: Sequence[Gram],
    hypothesis: Hypothesis,
    decider: Result,
    alpha: float,
    n_picked: int,
) -> Interval:
    i, j = hypothesis.members[0], hypothesis.members[-1]
    units = _independent_units(plan.layout, decider.sampler)
    has_medians = any(
        kernel.choice.uses_median and kernel.choose_bandwidth()
        for kernel in (plan.kernels[i], plan.kernels[j])
    )
    interval = partial(
        hsic_interval, alpha=alpha, has_medians=has_medians, n_picked=n_picked
    )
    if not hypothesis.scan.has_lags:
        return interval(Side(grams[i]), Side(grams[j]), units)
    assert isinstance(decider, ScanResult)
    first, second = paired_rows(plan, i, j, hypothesis.scan.lags[decider.best])
    # A series that depends on its own past has no independent rows.
    units = None if units is None or i == j else units[first]
    return interval(Side(grams[i], first), Side(grams[j], second), units)


def _independent_units(layout: Layout, sampler: NullSampler) -> Array | None:
    """Each row's unit. If the null takes the rows to be independent, that is the row
    itself, or its pair. None is for series.
    """
    if layout.units is not None or not assumes_independence(sampler):
        return layout.units
    is_paired = layout.design is Design.PAIRED_SAMPLES
    return np.arange(layout.n_rows) % (layout.sizes[0] if is_paired else layout.n_rows)
