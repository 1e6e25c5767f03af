"""The third step for screening: many single columns against one target, at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._grams import ColumnGrams, Gram, factor_loosely, make_gram, squared_norm
from .._kernels import BoundKernel, Kernel, single_column
from .._nulls import (
    Evidence,
    NullSampler,
    Permutation,
    Shift,
    reads_grams_often,
    weigh,
    weigh_columns,
)
from .._runtime import Array
from .._statistics import (
    ByUnits,
    ColumnIndependence,
    Independence,
    Spread,
    Statistic,
    hsic_effect,
)
from ._plan import Plan

#: A column's evidence, and its normalised HSIC with the target.
ColumnResult = tuple[Evidence, float]


class Target:
    """The target's side of the work, which is done once and shared by all columns."""

    def __init__(self, bound: BoundKernel) -> None:
        kernel = bound.build(centred=True)
        loose = factor_loosely(kernel)
        self.has_low_rank = loose is not None
        self.gram = (loose or make_gram(kernel)).centre()
        self.norm = _norm(self.gram)
        self.spread = Spread.from_square(self.norm**2, self.gram.diagonal())


def evaluate_columns(plan: Plan, target: Target) -> list[ColumnResult]:
    """The result for each hypothesis, whose first member is a column."""
    kernels = [
        plan.kernels[hypothesis.members[0]].build(centred=True)
        for hypothesis in plan.question.hypotheses
    ]
    results: dict[int, ColumnResult] = {}
    if target.has_low_rank:
        for kind in (Shift, Permutation):  # A subclass may draw in any way.
            own = [j for j, null in enumerate(plan.nulls) if type(null) is kind]
            if own:
                sampler = plan.nulls[own[0]]
                results |= _together(kernels, own, sampler, target, plan)
    return [
        results.get(j) or _alone(kernel, sampler, target, plan)
        for j, (kernel, sampler) in enumerate(zip(kernels, plan.nulls))
    ]


def _together(
    kernels: Sequence[Kernel],
    positions: Sequence[int],
    sampler: NullSampler,
    target: Target,
    plan: Plan,
) -> dict[int, ColumnResult]:
    """The results for those of the kernels that the batched form can hold."""
    points = {j: p for j in positions if (p := single_column(kernels[j])) is not None}
    if not points:
        return {}
    grams = ColumnGrams(np.array(list(points.values())))
    statistic = ColumnIndependence(grams, target.gram)
    evidence = weigh_columns(statistic, sampler, plan.run)
    diagonals = statistic.diagonals[0]
    return {
        j: _result(evidence[k], grams.norms[k], diagonals[k], target, plan)
        for k, j in enumerate(points)
        if grams.complete[k]
    }


def _alone(
    kernel: Kernel, sampler: NullSampler, target: Target, plan: Plan
) -> ColumnResult:
    gram = make_gram(kernel, many_passes=reads_grams_often(sampler)).centre()
    statistic: Statistic = Independence(gram, target.gram)
    if plan.layout.units is not None:
        statistic = ByUnits(statistic, plan.layout.units)
    evidence = weigh(statistic, sampler, plan.run)
    return _result(evidence, _norm(gram), gram.diagonal(), target, plan)


def _norm(gram: Gram) -> float:
    return float(max(squared_norm(gram), 0) ** 0.5)


def _result(
    evidence: Evidence, norm: float, diagonal: Array, target: Target, plan: Plan
) -> ColumnResult:
    if plan.wants_effects:
        spread = Spread.from_square(norm**2, diagonal)
        effect = hsic_effect(evidence.statistic, spread, target.spread)
        evidence = replace(evidence, effect=effect)
    return evidence, _normalised(evidence, norm, target)


def _normalised(evidence: Evidence, norm: float, target: Target) -> float:
    if not norm:
        return 0.0
    return min(max(evidence.statistic * target.gram.n / (norm * target.norm), 0.0), 1.0)
