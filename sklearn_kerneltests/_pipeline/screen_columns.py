"""The fourth step in screening: each column of a block against one target."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._gram.base import Gram
from .._gram.choose_form import make_gram
from .._gram.column_batches import ColumnGrams, TargetGram
from .._gram.inner_products import inner, norm_of
from .._kernels.single_columns import single_columns
from .._nulls.distributions import EmpiricalDistribution
from .._nulls.rotation import Rotation
from .._nulls.sampler import (
    BestOfScan,
    Result,
    assumes_independence,
    compute_column_pvalues,
    reads_grams_often,
)
from .._nulls.shift import Shift
from .._scans.base import Observed
from .._scans.column_lags import scan_columns
from .._scans.lags import later_rows
from .._statistics.effect_sizes import GramScale, hsic_effect
from .._statistics.hsic import ColumnsHSIC
from .._utils.arrays import Array
from .column_blocks import BATCHED
from .decide import combine
from .effects import in_time
from .plan import Plan


class _Tested(NamedTuple):
    """A column's result, with what its scores need."""

    result: Result
    #: HSIC's statistic at each lag, with no weights.
    statistics: Array
    #: Those of its centred Gram.
    norm: float
    diagonal: Array


def screen_columns(plan: Plan, target: TargetGram) -> list[Result]:
    """The result of each hypothesis. Hypothesis j is about variable j and the last."""
    count = len(plan.question.hypotheses)
    if plan.conditioning is not None:
        tested = [_given_others(plan, j, target) for j in range(count)]
    else:
        batched = dict(_in_batches(plan, target))
        tested = [batched.get(j) or _alone(plan, j, target) for j in range(count)]
    of_y = GramScale.from_square(target.norm**2, target.diagonal)
    return [_scored(plan, j, each, target, of_y) for j, each in enumerate(tested)]


def _in_batches(plan: Plan, target: TargetGram) -> Iterator[tuple[int, _Tested]]:
    """Those columns that have a low rank and no gaps, under shifts or permutations."""
    nulls, kernels, scan = plan.nulls, plan.kernels, plan.question.scan
    is_whole = [kernel.variable.present is None for kernel in kernels]
    for kind in BATCHED if target.has_low_rank and is_whole[-1] else ():
        alike = [
            j
            for j, null in enumerate(nulls)
            # A permutation that was widened is that of its own column.
            if type(null) is kind
            and (kind is Shift or assumes_independence(null))
            and is_whole[j]
        ]
        points = single_columns([kernels[j] for j in alike])
        if not points:
            continue
        batch = ColumnGrams(np.array(list(points.values())))
        statistic, null = ColumnsHSIC(batch, target.gram), nulls[alike[0]]
        results: Sequence[Result]
        if scan.has_lags:
            results = scan_columns(statistic, scan.lags, null, plan.resampling)
        else:
            results = compute_column_pvalues(statistic, null, plan.resampling)
        for k, (place, result) in enumerate(zip(points, results)):
            if batch.complete[k]:
                scale = batch.norms[k], statistic.diagonals[0][k]
                yield alike[place], _Tested(result, _statistics(result), *scale)


def _alone(plan: Plan, j: int, target: TargetGram) -> _Tested:
    hypothesis, (null, _) = plan.question.hypotheses[j], plan.null_choices[j]
    kernel = plan.kernels[j].build(centred=True)
    gram = make_gram(kernel, many_passes=reads_grams_often(null)).centre()
    present = [plan.kernels[i].variable.present for i in hypothesis.members]
    grams, units = [gram, target.gram], plan.layout.units
    observed = Observed(hypothesis.statistic, grams, present, units)
    result = hypothesis.scan.test(observed, null, plan.resampling)
    return _Tested(result, _statistics(result), norm_of(gram), gram.diagonal())


def _statistics(result: Result) -> Array:
    if isinstance(result, BestOfScan):
        return result.statistics
    return np.array([result.statistic])


def _given_others(plan: Plan, j: int, target: TargetGram) -> _Tested:
    """The conditional test, on the residuals that ``preprocess`` made for the block."""
    assert plan.conditioning is not None
    (null, _), resampling = plan.null_choices[j], plan.resampling
    (gram,) = plan.conditioning.grams([plan.kernels[j]])
    grams: list[Gram] = [gram, target.gram]
    if isinstance(null, Rotation):
        resampling = resampling.with_spectrum(plan.conditioning.spectrum_options(grams))
    question, units = plan.conditioning.question(null, j), plan.layout.units
    results = [
        h.scan.test(Observed(h.statistic, grams, [None, None], units), null, resampling)
        for h in question.hypotheses
    ]
    decision = combine(question, results)
    result = replace(decision.decider, pvalue=decision.pvalue)
    statistic = np.array([inner(*grams) / gram.n])
    return _Tested(result, statistic, norm_of(gram), gram.diagonal())


def _scored(
    plan: Plan, j: int, tested: _Tested, target: TargetGram, of_y: GramScale
) -> Result:
    """With normalised HSIC at each lag, and the effect size at the best."""
    result, statistics, norm, diagonal = tested
    lags, best, effect = plan.question.scan.lags, 0, None
    if isinstance(result, BestOfScan):
        best = result.best
        result = _beside_other_lags(result)
    present = [plan.kernels[i].variable.present for i in (j, -1)]
    n_pairs: Any = plan.layout.n_rows
    if any(rows is not None for rows in present):
        in_both = (_paired(plan, j, lag, diagonal, target.diagonal) for lag in lags)
        n_pairs = np.array([max(len(x), 1) for x, _ in in_both])
    scale = n_pairs * (norm / len(diagonal)) * (target.norm / target.gram.n)
    scores = (statistics / scale).clip(0, 1) if np.all(scale) else 0 * statistics
    if plan.wants_effects:
        of_x = GramScale.from_square(norm**2, diagonal)
        if len(lags):
            x, y = _paired(plan, j, lags[best], diagonal, target.diagonal)
            of_x, of_y = GramScale(x, of_x.norm), GramScale(y, of_y.norm)
        effect = hsic_effect(float(statistics[best]), of_x, of_y)
    return replace(result, effect=effect, scores=scores)


def _beside_other_lags(result: BestOfScan) -> Result:
    """A column that leads y is often tied to it at other lags too, or follows it. Those
    are among the shifts, and would hold its p-value above what many columns need.
    """
    if not (isinstance(result.sampler, Shift) and result.multiplicity == 1):
        return result
    assert isinstance(result.distribution, EmpiricalDistribution)
    pvalue = result.distribution.pvalue_beside_effects(result.statistic, result.pvalue)
    return result if pvalue is result.pvalue else replace(result, pvalue=pvalue)


def _paired(plan: Plan, j: int, lag: int, x: Array, y: Array) -> tuple[Array, Array]:
    """Values for the rows of column j and of y, on the pairs of rows at that lag."""
    x = in_time(x, plan.kernels[j].variable.present)
    y = in_time(y, plan.kernels[-1].variable.present)
    y = y[later_rows(lag, plan.layout.n_rows, plan.layout.units)]
    has_both = ~np.isnan(x + y)
    return x[has_both], y[has_both]
