"""The fourth step in screening: each column of a block against one target."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._gram.base import Gram
from .._gram.choose_form import make_gram
from .._gram.column_grams import TargetGram
from .._gram.inner_products import inner, norm_of
from .._gram.rank_products import can_share_products
from .._nulls.distributions import (
    EmpiricalDistribution,
    Result,
    ScanResult,
    statistics_of,
)
from .._nulls.lags import scan_columns
from .._nulls.rotation import Rotation
from .._nulls.samplers import Shift, assumes_independence, reads_grams_often
from .._nulls.scans import (
    SHARING,
    Observed,
    compute_adaptive_pvalues,
    test_every_bandwidth,
)
from .._statistics.effects import GramScale, hsic_effect
from .._utils.arrays import Array
from .column_blocks import columns_against
from .decide import combine
from .effects import paired_rows, shape_of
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
    """Columns on their ranks, with no gaps, that are shifted or permuted together."""
    nulls, kernels, scan = plan.nulls, plan.kernels, plan.question.scan
    if kernels[-1].variable.present is not None or not can_share_products(target.gram):
        return
    for kind in (Shift,) if scan.has_lags else SHARING:
        alike = [
            j
            for j, null in enumerate(nulls)
            # A permutation that was widened is that of its own column.
            if type(null) is kind
            and (kind is Shift or assumes_independence(null))
            and not (scan.has_lags and null.tail == "pareto")
            and kernels[j].is_ranked
            and kernels[j].variable.present is None
        ]
        if not alike:
            continue
        null, resampling = nulls[alike[0]], plan.resampling
        statistic = columns_against([kernels[j] for j in alike], target.gram)
        results: Sequence[Result]
        if scan.has_lags and isinstance(null, Shift):
            results = scan_columns(statistic, scan.lags, null, resampling)
        else:
            results = compute_adaptive_pvalues(statistic, null, resampling)
        scales = zip(statistic.products.norms(), statistic.products.diagonals[0])
        for j, result, scale in zip(alike, results, scales):
            yield j, _Tested(result, statistics_of(result), *scale)


def _alone(plan: Plan, j: int, target: TargetGram) -> _Tested:
    hypothesis, (null, _) = plan.question.hypotheses[j], plan.null_choices[j]
    kernel = plan.kernels[j].build(centred=True)
    gram = make_gram(kernel, many_passes=reads_grams_often(null)).centre()
    present = [plan.kernels[i].variable.present for i in hypothesis.members]
    grams, units = [gram, target.gram], plan.layout.units
    observed = Observed(hypothesis.statistic, grams, present, units)
    result = test_every_bandwidth(hypothesis.scan, observed, null, plan.resampling)
    return _Tested(result, statistics_of(result), norm_of(gram), gram.diagonal())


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
    lags, best, effect, shape = plan.question.scan.lags, 0, None, None
    if isinstance(result, ScanResult):
        best = result.best
        result = _beside_other_lags(result)
    present = [plan.kernels[i].variable.present for i in (j, -1)]
    n_pairs: Any = plan.layout.n_rows
    if any(rows is not None for rows in present):
        in_both = (paired_rows(plan, j, -1, lag)[0] for lag in lags)
        n_pairs = np.array([max(len(rows), 1) for rows in in_both])
    scale = n_pairs * (norm / len(diagonal)) * (target.norm / target.gram.n)
    # A wiggly link must outscore noise, while a smooth one keeps the widest's value.
    matched = 0 if result.matched is None else result.matched / 2
    scores = np.maximum(statistics, matched)
    scores = (scores / scale).clip(0, 1) if np.all(scale) else 0 * scores
    if plan.wants_effects:
        of_x = GramScale.from_square(norm**2, diagonal)
        if len(lags):
            first, second = paired_rows(plan, j, -1, lags[best])
            of_x = GramScale(diagonal[first], of_x.norm)
            of_y = GramScale(target.diagonal[second], of_y.norm)
        effect = hsic_effect(float(statistics[best]), of_x, of_y)
        shape = shape_of(plan, plan.question.hypotheses[j], result)
    return replace(result, effect=effect, scores=scores, shape=shape)


def _beside_other_lags(result: ScanResult) -> Result:
    """A column that leads y is often tied to it at other lags too, or follows it. Those
    are among the shifts, and would hold its p-value above what many columns need.
    """
    if not (isinstance(result.sampler, Shift) and result.multiplicity == 1):
        return result
    tested = result.joined or result
    assert isinstance(tested.distribution, EmpiricalDistribution)
    pvalue = tested.distribution.pvalue_beside_effects(tested.statistic, result.pvalue)
    return result if pvalue is result.pvalue else replace(result, pvalue=pvalue)
