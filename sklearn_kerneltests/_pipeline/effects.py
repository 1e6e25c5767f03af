"""How large the effect is: each hypothesis's size, and the deciding one's interval."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from .._data.layout import Design, Layout, complete_rows, later_rows
from .._data.variable import Variable
from .._features.choice import BoundKernel, KernelChoice, ranks_of
from .._features.gram import Gram
from .._features.products import Side, block_sums, inner
from .._features.scales import median_distance, scaled_columns
from .._nulls.distributions import Result, ScanResult
from .._nulls.multiple_testing import strongest
from .._nulls.samplers import NullSampler, assumes_independence
from .._report.summary import MEAN_COLUMN, WORST_COLUMN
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
from .._statistics.mmd import (
    MMD,
    PooledShiftScale,
    ShiftScale,
    as_bound,
    has_shift_scale,
    normal_median_distance,
)
from .._utils.arrays import Array
from .adaptive_kernel import Candidate
from .choose_null import reads_longest
from .plan import Plan, on_complete_rows
from .specification import Hypothesis

#: In screening, a column's score is the larger of two views if both have this p-value.
REPORTED_LEVEL = 0.05


def with_effect_sizes(plan: Plan, results: list[list[Result]]) -> list[list[Result]]:
    """Add each hypothesis's effect size and shape to the results, in place, and return
    them. Sizes are measured under one candidate, but all the candidates pick the lag.
    """
    scale = cache(lambda i: GramScale.of(plan.grams[i]))  # A graph asks for each often.
    weights = np.array([c.weight for c in plan.candidates])
    measured = results[plan.measured]
    for h, under_each in enumerate(zip(*results)):
        if (hypothesis := plan.question.hypotheses[h]).has_effect:
            best = strongest(under_each, weights) if plan.is_search else 0
            decider = under_each[best]
            effect = _effect_size(plan, hypothesis, measured[h], decider, scale)
            shape = shape_of(plan, hypothesis, decider)
            measured[h] = replace(measured[h], effect=effect, shape=shape)
    return results


def _effect_size(
    plan: Plan,
    hypothesis: Hypothesis,
    result: Result,
    decider: Result,
    scale: Callable[[int], GramScale],
) -> EffectSize | None:
    """Return one hypothesis's effect size, or None if it has none. It comes from the
    ``result`` under the measured candidate, at the ``decider``'s best lag. ``scale(i)``
    gives the ``GramScale`` of variable i.
    """
    layout, statistic, grams = plan.layout, result.statistic, plan.grams
    if plan.specification.tolerance:  # The test saw only what exceeds it.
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
    """Return the shape of the link between two single columns of numbers, at their best
    lag; or None for any other variables. Among many hypotheses, only those that may be
    rejected get one.
    """
    if len(hypothesis.members) != 2 or plan.conditioning is not None:
        return None
    level = plan.specification.alpha or REPORTED_LEVEL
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
    """Return whether the variable is one column of numbers, or of two classes that are
    numbers.
    """
    if len(variable.columns) > 1 or variable.levels[0] is not None:
        return False
    return not variable.is_label[0] or len(np.unique(variable.values)) <= 2


def paired_rows(plan: Plan, i: int, j: int, lag: int) -> tuple[Array, Array]:
    """Return the rows of variables i and j that meet at the lag, which wraps around."""
    n = plan.layout.n_rows
    has_i, has_j = (complete_rows([plan.kernels[k].variable], n) for k in (i, j))
    later = later_rows(lag, n, plan.layout.units)
    has_both = has_i & has_j[later]
    return has_i.cumsum()[has_both] - 1, has_j.cumsum()[later[has_both]] - 1


def effect_interval(
    plan: Plan, position: int, decider: Result, rejects: bool
) -> Interval | None:
    """Return the confidence interval for the effect size of the hypothesis at that
    position, which decided the test. Its confidence is 1 - alpha, and it allows for
    having been picked.
    """
    question, alpha = plan.question, plan.specification.alpha
    if decider.effect is None or alpha is None:
        return None
    if plan.layout.compares_samples:
        interval = _for_samples(plan, plan.grams[0], alpha)
        return around(decider.effect.size, interval, rejects)
    n_pairs = len(question.hypotheses) if question.needs == "any" else 1
    if plan.goes_pair_by_pair:
        plan, position = on_complete_rows(position, plan), 0
    members = plan.question.hypotheses[position].members
    (i, j) = (members[0], members[-1])
    units = _independent_units(plan.layout, decider.sampler)
    x, y = Side(plan.grams[i]), Side(plan.grams[j])
    if question.scan.has_lags:
        assert isinstance(decider, ScanResult)
        first, second = paired_rows(plan, i, j, question.scan.lags[decider.best])
        x, y = Side(x.gram, first), Side(y.gram, second)
        # A series that depends on its own past has no independent rows.
        units = None if units is None or i == j else units[first]
    n_picked = n_pairs * max(len(question.scan.lags), 1)
    interval = hsic_interval(x, y, units, alpha, n_picked)
    return around(decider.effect.size, interval, rejects)


def largest_shift(plan: Plan, interval: Interval) -> tuple[float | None, str]:
    """Return an upper bound on how far the samples differ, in standard deviations,
    given the interval of their squared MMD; and a phrase that says of which columns it
    speaks.

    The largest of several takes an interval for each, so only a tolerance asks for it.
    It needs no correction, as it fails only if the worst column's own bound does.
    """
    specification, measured = plan.specification, plan.candidates[plan.measured]
    has_several, sizes = plan.variables[0].varies.sum() > 1, plan.layout.sizes
    if not has_shift_scale(plan.kernels[0].choice) or specification.alpha is None:
        return None, ""
    # No pair's squared MMD is over so many times the mean over the pairs, since
    # n_a n_b / (n_a + n_b) times it is part of the statistic. For two samples it is 1.
    of_worst = mmd_scale(sorted(sizes)[:2]) / mmd_scale(sizes)
    # Ranks have no standard deviations, so a Gaussian kernel measures their column.
    if (has_several and specification.tolerance) or measured.kernels[0].is_ranked:
        highs = [
            scale.shift(of_worst * _for_samples(plan, gram, specification.alpha)[1])
            for _, gram, scale in _each_column(plan)
        ]
        return as_bound(max(highs, default=0.0)), WORST_COLUMN * int(has_several)
    if has_several and not specification.is_adaptive:
        return None, ""  # The columns are in their own units.
    shift = shift_scale(plan, measured).shift(of_worst * interval[1])
    return as_bound(shift), MEAN_COLUMN * int(has_several)


def columns_beyond_tolerance(plan: Plan, alpha: float) -> Iterator[int]:
    """Yield the positions of the columns in which the two samples that differ most do
    so by over the tolerance, at the level alpha for each column.
    """
    sizes = np.array(plan.layout.sizes)
    samples = np.repeat(range(len(sizes)), sizes)
    (a, b) = np.triu_indices(len(sizes), 1)
    for j, gram, scale in _each_column(plan):
        means = block_sums(gram, samples) / np.outer(sizes, sizes)
        squares = means[a, a] + means[b, b] - 2 * means[a, b]
        k = np.argmax(squares / (1 / sizes[a] + 1 / sizes[b]))
        kept = np.isin(samples, [a[k], b[k]])
        of_two = tuple(sizes[[a[k], b[k]]].tolist())
        layout = replace(plan.layout.only(kept), sizes=of_two)
        two = replace(plan, data=replace(plan.data, layout=layout))
        low, _ = _for_samples(two, gram.take(np.flatnonzero(kept)), alpha / len(a))
        if scale.shift(low) > plan.specification.tolerance:
            yield j


def _each_column(plan: Plan) -> Iterator[tuple[int, Gram, ShiftScale]]:
    """Yield each column that varies: its position, its Gaussian Gram, and the
    ``ShiftScale`` of that Gram.
    """
    variable, choice = plan.variables[0], KernelChoice(n_components=plan.n_components)
    if plan.kernels[0].choice.name == "delta":
        variable = variable.as_labels
    for j, column in scaled_columns(variable).items():
        kernel = BoundKernel(choice, column)
        yield j, plan.gram(kernel, j), shift_scale(plan, Candidate([kernel], column=j))


def _for_samples(plan: Plan, gram: Gram, alpha: float) -> Interval:
    """Return the interval of squared MMD, on the assumptions of the plan's null."""
    sampler = plan.nulls[0]
    layout, paired = plan.layout, plan.layout.design is Design.PAIRED_SAMPLES
    from_longest = reads_longest(sampler)
    units = _independent_units(layout, sampler)
    low, high = mmd_interval(
        gram, layout.sizes, units, alpha, paired=paired, from_longest=from_longest
    )
    return low, min(high, LARGEST_MMD if plan.kernels[0].is_bounded else math.inf)


def _independent_units(layout: Layout, sampler: NullSampler) -> Array | None:
    """Return each row's unit. If the null takes the rows to be independent, that is the
    row itself, or its pair. None is for series.
    """
    if layout.units is not None or not assumes_independence(sampler):
        return layout.units
    is_paired = layout.design is Design.PAIRED_SAMPLES
    return np.arange(layout.n_rows) % (layout.sizes[0] if is_paired else layout.n_rows)


def shift_scale(plan: Plan, candidate: Candidate) -> ShiftScale:
    """Return the scale that converts squared MMD under a candidate to a shift in
    standard deviations, and back.

    The standard deviation is that of normal columns whose rows lie as far apart as
    these do within their samples.
    """
    (kernel,) = candidate.kernels
    n_columns = max(int(plan.variables[0].varies.sum()), 1)
    n_columns = n_columns if candidate.column is None else 1
    variable, segments = kernel.variable, plan.layout.segments
    bandwidth = kernel.choose_bandwidth()
    if bandwidth is None:
        codes = variable.codes(variable.varies)
        shares = (np.bincount(codes[rows]) / len(codes[rows]) for rows in segments)
        return PooledShiftScale(alike=max(float(p @ p) for p in shares))
    points, unit = variable.without_rounding.standardised
    samples = (points[rows] for rows in segments)
    varied = [sample for sample in samples if (sample != sample[0]).any()]
    if not varied:  # Any gap between constants is beyond all sizes.
        return ShiftScale(math.inf)
    medians = [median_distance(rows) for rows in varied]
    within = float(np.average(medians, weights=list(map(len, varied))))
    in_deviations = bandwidth / unit / within * normal_median_distance(n_columns)
    return ShiftScale(in_deviations, n_columns)
