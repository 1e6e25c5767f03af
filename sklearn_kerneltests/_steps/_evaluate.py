"""The third step, evaluate: the evidence for each candidate and hypothesis."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._grams import Gram, make_gram, require_room
from .._kernels import BoundKernel
from .._nulls import (
    Evidence,
    NullSampler,
    Run,
    SampledLaw,
    reads_grams_often,
    scan_lags,
    scan_lags_within_units,
    weigh,
)
from .._runtime import Array, map_batches, share_memory
from .._statistics import ByUnits, Statistic, with_gaps
from ._plan import Plan, on_complete_rows
from ._specification import Hypothesis

_NO_DRAWS = SampledLaw(np.zeros(1))


def build_grams(plan: Plan) -> list[list[Gram]]:
    """For each candidate, a Gram for each variable. None is built twice."""
    if plan.goes_pair_by_pair:  # Each pair builds its own, on its own rows.
        return [[] for _ in plan.candidates]
    keys = [[_key(*item) for item in enumerate(own)] for own in plan.candidates]
    distinct = {
        key: kernel
        for own_keys, own in zip(keys, plan.candidates)
        for key, kernel in zip(own_keys, own)
    }
    wanted = plan.question.grams
    kernels = [kernel.build(centred=wanted != "plain") for kernel in distinct.values()]
    require_room(kernels)
    many_passes = any(map(reads_grams_often, plan.nulls))
    alone = len(plan.kernels) == 1
    grams = {}
    with share_memory(len(kernels) / 2):
        for key, kernel in zip(distinct, kernels):
            grams[key] = make_gram(kernel, many_passes=many_passes, alone=alone)
            if wanted == "centred":
                grams[key] = grams[key].centre()
    return [[grams[key] for key in own] for own in keys]


def evaluate(plan: Plan, grams: Sequence[Sequence[Gram]]) -> list[list[Evidence]]:
    """For each candidate, the evidence against each hypothesis."""
    if plan.goes_pair_by_pair:
        tasks = list(zip(plan.question.hypotheses, plan.nulls))
        each = map_batches(_evaluate_alone, tasks, plan, label="hypotheses")
        if plan.is_aggregated:
            return [list(own) for own in zip(*each)]
        return [keep_strongest_draws(own for (own,) in each)]
    if not plan.is_aggregated:
        evidence = _each_hypothesis(plan, grams[0])
        many = plan.question.needs == "any"
        return [keep_strongest_draws(evidence) if many else list(evidence)]
    n_grams = len({id(gram) for own in grams for gram in own})
    with share_memory(n_grams / 2):
        return [list(_each_hypothesis(plan, own)) for own in grams]


def keep_strongest_draws(evidence: Iterable[Evidence]) -> list[Evidence]:
    """Drops the draws of all but the strongest, since each may hold n of them."""
    kept: list[Evidence] = []
    strongest = 0
    for position, item in enumerate(evidence):
        kept.append(item)
        if position:
            weaker = position
            if item.pvalue.log < kept[strongest].pvalue.log:
                strongest, weaker = position, strongest
            kept[weaker] = replace(kept[weaker], law=_NO_DRAWS)
    return kept


def _key(position: int, kernel: BoundKernel) -> tuple:
    return position, kernel.choice.identity, kernel.bandwidth


def _evaluate_alone(task: tuple[Hypothesis, NullSampler], plan: Plan) -> list[Evidence]:
    """Each candidate's evidence against one hypothesis, on the rows that it has."""
    alone = on_complete_rows(plan, *task)
    return [evidence for (evidence,) in evaluate(alone, build_grams(alone))]


def _each_hypothesis(plan: Plan, grams: Sequence[Gram]) -> Iterable[Evidence]:
    tasks = list(zip(plan.question.hypotheses, plan.nulls))
    gaps = [variable.present for variable in plan.variables]
    shared = grams, gaps, plan.layout.units, plan.question.lags, plan.run
    # A graph has many hypotheses, which are the best way to share out its work. Other
    # tests have a few, and keep the workers for the draws and tiles within each.
    if plan.question.needs == "any":
        return map_batches(_weigh_hypothesis, tasks, *shared, label="hypotheses")
    return (_weigh_hypothesis(task, *shared) for task in tasks)


def _weigh_hypothesis(
    task: tuple[Hypothesis, NullSampler],
    grams: Sequence[Gram],
    gaps: Sequence[Array | None],
    units: Array | None,
    lags: Array | None,
    run: Run,
) -> Evidence:
    hypothesis, sampler = task
    own = [grams[i] for i in hypothesis.members]
    present = [gaps[i] for i in hypothesis.members]
    if lags is not None and any(rows is not None for rows in present):
        statistic: Statistic = with_gaps(own, present, lags)
    else:
        statistic = hypothesis.statistic(own)
    if units is None:
        if lags is None:
            return weigh(statistic, sampler, run)
        return scan_lags(statistic, lags, sampler, run)
    if lags is None:
        return weigh(ByUnits(statistic, units), sampler, run)
    return scan_lags_within_units(statistic, lags, units, sampler, run)
