"""From a plan to the statistic and p-value of each candidate and hypothesis."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.layout import Design
from .._features.choice import BoundKernel, kernel_features
from .._features.gram import Gram
from .._features.low_rank import Factored, limit_products
from .._features.ranks import (
    RankFamily,
    RankProducts,
    Ranks,
    at_every_scale,
    can_share_products,
)
from .._nulls.distributions import Result, without_draws
from .._nulls.rotation import Rotation, cosines_for
from .._nulls.samplers import NullSampler, Resampling
from .._nulls.scans import (
    SHARING,
    Observed,
    compute_adaptive_pvalues,
    test_every_bandwidth,
)
from .._statistics.effects import mmd_scale
from .._statistics.hsic import AdaptiveHSIC
from .._statistics.mmd import contrasts_of
from .._time.spectrum import pool_spectra
from .._utils.arrays import IN_CACHE, Array, chunks
from .._utils.parallel import map_batches, share_memory
from .adaptive_kernel import Candidate
from .effects import shift_scale, with_effect_sizes
from .plan import Plan, on_complete_rows
from .specification import Hypothesis


def evaluate(plan: Plan) -> list[list[Result]]:
    """Return the result of each hypothesis under each candidate, indexed as
    ``results[candidate][hypothesis]``.
    """
    if plan.goes_pair_by_pair:
        pairs = range(len(plan.question.hypotheses))
        by_pair = map_batches(_on_own_rows, pairs, plan, label="hypotheses")
        if plan.is_search:
            return [list(results) for results in zip(*by_pair)]
        return [_with_few_draws(plan, (result for (result,) in by_pair))]
    whole = [each for each in plan.candidates if each.column is None]
    columns, sampler = plan.candidates[len(whole) :], plan.nulls[0]
    grams: Iterable = (_beyond_tolerance(plan, c, plan.grams_of(c)) for c in whole)
    together = alone = plan.resampling
    # The rotation null can learn of the autocorrelation from the other series at hand.
    if isinstance(sampler, Rotation) and plan.conditioning is not None:
        of_residuals = plan.conditioning.grams(plan.kernels)
        options = plan.conditioning.spectrum_options(of_residuals)
        together = together.with_spectrum(options)
    elif (
        isinstance(sampler, Rotation)
        and plan.specification.is_adaptive
        and plan.question.scan.is_plain
    ):
        with share_memory(len(whole) / 2):
            grams = list(grams)
        statistics = map(plan.question.hypotheses[0].statistic, grams)
        series = [cosines_for(sampler, statistic) for statistic in statistics]
        pooled = pool_spectra(series, len(columns))
        together, alone = map(together.with_spectrum, pooled)
    results = [_each_hypothesis(plan, each, together) for each in grams]
    results += [[result] for result in _single_columns(plan, columns, alone)]
    if plan.specification.wants_effects:
        return with_effect_sizes(plan, results)
    return results


def _on_own_rows(position: int, plan: Plan) -> list[Result]:
    """Return one hypothesis's result under each candidate, on its own complete rows."""
    return [result for (result,) in evaluate(on_complete_rows(position, plan))]


def _each_hypothesis(
    plan: Plan, grams: Sequence[Gram], resampling: Resampling
) -> list[Result]:
    """Return the results under one candidate, given its Gram of each variable."""
    tasks = list(zip(plan.question.hypotheses, plan.nulls))
    present = [variable.present for variable in plan.variables]
    shared = grams, present, plan.layout.units, resampling
    if plan.question.needs == "all":  # These are few, and keep the workers for within.
        return [_one_hypothesis(task, *shared) for task in tasks]
    # A graph has many hypotheses, which are the best way to share out its work.
    results = map_batches(_one_hypothesis, tasks, *shared, label="hypotheses")
    return list(results) if plan.is_search else _with_few_draws(plan, results)


def _one_hypothesis(
    task: tuple[Hypothesis, NullSampler],
    grams: Sequence[Gram],
    present: Sequence[Array | None],
    units: Array | None,
    resampling: Resampling,
) -> Result:
    """Return the result of one hypothesis under its sampler. ``grams`` and ``present``
    have an entry for every variable, of which it takes its members.
    """
    hypothesis, sampler = task
    grams = [grams[i] for i in hypothesis.members]
    present = [present[i] for i in hypothesis.members]
    observed = Observed(hypothesis.statistic, grams, present, units)
    result = test_every_bandwidth(hypothesis.scan, observed, sampler, resampling)
    counts = [gram.n_components for gram in grams if gram.n_components]
    return replace(result, n_components=max(counts)) if counts else result


def _with_few_draws(plan: Plan, results: Iterable[Result]) -> list[Result]:
    """Return the results as a list. Each pair of a graph may hold n draws, so only the
    strongest keeps them.
    """
    kept, best = list[Result](), 0
    for position, result in enumerate(results):
        kept.append(result)
        if position and plan.question.needs == "any":
            best, weaker = sorted([best, position], key=lambda k: kept[k].pvalue.log)
            kept[weaker] = without_draws(kept[weaker])
    return kept


def _beyond_tolerance(
    plan: Plan, candidate: Candidate, grams: list[Gram]
) -> list[Gram]:
    """Return the Gram of the samples, after moving them towards each other by the
    tolerance.

    If the true gap mu is within it, the triangle inequality leaves at most |m - mu| of
    the observed gap m, and that error is what every null describes. Each row's features
    lose a share of mu_g - mu, for the mean mu_g of its sample.
    """
    if not (tolerance := plan.specification.tolerance):
        return grams
    (gram,), sizes = grams, plan.layout.sizes
    allowed = shift_scale(plan, candidate).mmd(tolerance) / mmd_scale(sizes)
    members = np.repeat(np.eye(len(sizes)), sizes, axis=0)
    weights = members / sizes - 1 / gram.n
    squared = gram.quadratic(weights.T) @ sizes
    share = (allowed / squared) ** 0.5 if allowed < squared else 1.0
    return [gram.less_fit(share * members, weights)]


def _single_columns(
    plan: Plan, columns: Sequence[Candidate], resampling: Resampling
) -> Iterator[Result]:
    """Yield the result for each of the adaptive kernel's single columns. They are
    tested in blocks that share their work.
    """
    of_y = []
    for y in columns[0].kernels[1:] if columns else ():
        of_y = [plan.gram(y) if y.is_ranked else plan.grams[1]]
        if not can_share_products(of_y[0]):
            # A single column can tell little of a table beyond its leading features.
            of_y = [Factored(kernel_features(y))]
    parts = chunks(len(columns), IN_CACHE / plan.layout.n_rows)
    blocks = [columns[part] for part in parts]
    plan = replace(plan, resampling=resampling)  # Workers get it without its Grams.
    for results in map_batches(_block_of_columns, blocks, plan, of_y, label="columns"):
        yield from results


def _block_of_columns(
    block: Sequence[Candidate], plan: Plan, of_y: Sequence[Gram]
) -> list[Result]:
    """Return the result for each single column in a block. ``of_y`` holds y's Gram, or
    nothing for samples. Under shifts or permutations, the columns on their ranks are
    tested at once.
    """
    sampler, found = plan.nulls[0], dict[Any, Result]()
    shares = type(sampler) in SHARING
    ranked = [c for c in block if c.kernels[0].is_ranked]
    is_plain = plan.question.scan.is_plain and not plan.season
    is_paired = plan.layout.design is Design.PAIRED_SAMPLES
    if ranked and shares and is_plain and not is_paired:
        (partner,) = of_y or [Factored(contrasts_of(plan.layout.sizes))]
        if can_share_products(partner):
            statistic = columns_against([each.kernels[0] for each in ranked], partner)
            results = compute_adaptive_pvalues(statistic, sampler, plan.resampling)
            found = {each.column: result for each, result in zip(ranked, results)}
    for each in (each for each in block if each.column not in found):
        grams = _beyond_tolerance(plan, each, [plan.gram(each.kernels[0], each.column)])
        # Only shifts and permutations make more bandwidths cheap, and a table may be
        # wide.
        grams = [gram if shares else at_every_scale(gram) for gram in (*grams, *of_y)]
        grams = limit_products(grams, len(grams), plan.n_components)
        (found[each.column],) = _each_hypothesis(plan, grams, plan.resampling)
    return [found[each.column] for each in block]


def columns_against(kernels: Sequence[BoundKernel], partner: Gram) -> AdaptiveHSIC:
    """Return the statistic of several single columns against one partner. The kernels
    must be on ranks, and their columns must have the same rows.
    """
    ranks = Ranks(np.array([kernel.variable.values[:, 0] for kernel in kernels]))
    choice = kernels[0].choice
    family = RankFamily(ranks, choice.on_ranks, choice.n_components)
    return AdaptiveHSIC(RankProducts(family, partner))
