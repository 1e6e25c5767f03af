"""The third step, evaluate: the evidence for each candidate and hypothesis."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._grams import Gram, limit_products, make_gram, require_room, sums_by_sorting
from .._kernels import BoundKernel
from .._nulls import (
    Evidence,
    Rotation,
    SampledLaw,
    pool_memory,
    project,
    reads_grams_often,
    weigh,
)
from .._runtime import map_batches, share_memory
from ._duration import warn_if_slow
from ._effects import with_effects
from ._plan import NullChoice, Plan, on_complete_rows
from ._single_columns import evaluate_single_columns
from ._specification import Hypothesis
from ._weigh import weigh_hypotheses, with_components

_NO_DRAWS = SampledLaw(np.zeros(1))


def build_grams(plan: Plan, *, is_tested: bool = True) -> list[list[Gram]]:
    """For each candidate, a Gram for each variable. None is built twice.

    Unless ``is_tested``, they are for the statistic alone.
    """
    if plan.conditioning is not None:
        return list(map(plan.conditioning.grams, plan.candidates))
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
    many_passes = is_tested and any(map(reads_grams_often, plan.nulls))
    alone = len(plan.kernels) == 1
    with share_memory(len(kernels) / 2):
        grams = {
            key: make_gram(
                kernel,
                many_passes=many_passes,
                alone=alone,
                n_components=distinct[key].choice.n_components,
            )
            for key, kernel in zip(distinct, kernels)
        }
        if is_tested or not sums_by_sorting(list(grams.values())):
            warn_if_slow(plan, ([grams[key] for key in own] for own in keys))
        if wanted == "centred":
            for key in grams:  # One at a time, so that only one is held twice.
                grams[key] = grams[key].centre()
    arity = max(len(hypothesis.members) for hypothesis in plan.question.hypotheses)
    count = plan.n_components
    return [limit_products([grams[key] for key in own], arity, count) for own in keys]


def evaluate(plan: Plan, grams: Sequence[Sequence[Gram]]) -> list[list[Evidence]]:
    """For each candidate, the evidence against each hypothesis."""
    if plan.goes_pair_by_pair:
        tasks = list(zip(plan.question.hypotheses, plan.choices))
        each = map_batches(_evaluate_alone, tasks, plan, label="hypotheses")
        if plan.is_aggregated:
            return [list(own) for own in zip(*each)]
        return [_keep_strongest_draws(own for (own,) in each)]
    evidence, k = _evaluate_candidates(plan, grams), _candidate_for_effects(plan)
    if k is not None:
        evidence[k] = with_effects(plan, grams[k], evidence[k], evidence)
    return evidence


def _candidate_for_effects(plan: Plan) -> int | None:
    """One that was fixed beforehand: the strongest would overstate the effect."""
    if not (plan.wants_effects and any(h.has_effect for h in plan.question.hypotheses)):
        return None
    if not plan.is_aggregated or plan.shares is not None:
        return 0
    choices = [[kernel.choice.identity for kernel in own] for own in plan.candidates]
    wanted = [kernel.choice.identity for kernel in plan.kernels]
    bandwidths = [kernel.bandwidth for kernel in plan.kernels]
    same = (own == (wanted, bandwidths) for own in zip(choices, plan.bandwidths))
    return next((k for k, is_same in enumerate(same) if is_same), None)


def _evaluate_candidates(
    plan: Plan, grams: Sequence[Sequence[Gram]]
) -> list[list[Evidence]]:
    if not plan.is_aggregated:
        evidence = weigh_hypotheses(plan, grams[0])
        many = plan.question.needs == "any"
        return [_keep_strongest_draws(evidence) if many else list(evidence)]
    n_grams = len({id(gram) for own in grams for gram in own})
    with share_memory(n_grams / 2):
        if plan.shares is not None:
            return [[evidence] for evidence in _evaluate_adaptive(plan, grams)]
        return [list(weigh_hypotheses(plan, own)) for own in grams]


def _evaluate_adaptive(plan: Plan, grams: Sequence[Sequence[Gram]]) -> list[Evidence]:
    """Each candidate's evidence against the one hypothesis, then each column's."""
    (hypothesis,), (sampler,) = plan.question.hypotheses, plan.nulls
    if isinstance(sampler, Rotation) and plan.question.lags is None:
        statistics = [hypothesis.statistic(own) for own in grams]
        series = [project(own, sampler.memory == "longest") for own in statistics]
        together, alone = pool_memory(series, len(plan.columns))
        run = replace(plan.run, prior=together)
        evidence = [
            with_components(weigh(statistic, sampler, run), own)
            for statistic, own in zip(statistics, grams)
        ]
        plan = replace(plan, run=replace(run, prior=alone))
    else:
        evidence = [item for own in grams for item in weigh_hypotheses(plan, own)]
    if plan.columns:
        evidence += evaluate_single_columns(plan, grams[0][1:])
    return evidence


def _keep_strongest_draws(evidence: Iterable[Evidence]) -> list[Evidence]:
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
    rows = id(kernel.variable.values)  # The adaptive kernel has several forms of them.
    return position, rows, kernel.choice.identity, kernel.bandwidth


def _evaluate_alone(task: tuple[Hypothesis, NullChoice], plan: Plan) -> list[Evidence]:
    """Each candidate's evidence against one hypothesis, on the rows that it has."""
    alone = on_complete_rows(plan, *task)
    return [evidence for (evidence,) in evaluate(alone, build_grams(alone))]
