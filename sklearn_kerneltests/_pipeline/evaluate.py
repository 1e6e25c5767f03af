"""The fourth step: the statistic and p-value of each candidate and hypothesis."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .._gram.base import Gram
from .._nulls.distributions import Result, without_draws
from .._nulls.rotation import Rotation, cosines_for
from .._nulls.samplers import compute_pvalue
from .._time.spectrum import pool_spectra
from .._utils.memory_limits import share_memory
from .._utils.parallel import map_batches
from .build_grams import build_grams
from .choose_null import NullChoice
from .column_blocks import evaluate_single_columns
from .effects import with_effect_sizes
from .evaluate_candidate import evaluate_candidate, with_components
from .plan import KernelSearch, Plan, on_complete_rows
from .screen_columns import screen_columns
from .specification import Hypothesis
from .tolerance import beyond_tolerance, scale_of_table


def evaluate(plan: Plan, grams: Sequence[Sequence[Gram]]) -> list[list[Result]]:
    """For each candidate, the result of each hypothesis."""
    if plan.target is not None:
        return [screen_columns(plan, plan.target)]
    if plan.goes_pair_by_pair:
        return _evaluate_pair_by_pair(plan)
    if plan.conditioning is not None and isinstance(plan.nulls[0], Rotation):
        options = plan.conditioning.spectrum_options(
            plan.conditioning.grams(plan.kernels)
        )
        plan = replace(plan, resampling=plan.resampling.with_spectrum(options))
    tested = grams
    if plan.tolerance:
        tested = [
            [beyond_tolerance(plan, gram, scale_of_table(plan, kernels))]
            for kernels, (gram,) in zip(plan.candidates, grams)
        ]
    if plan.search is KernelSearch.NONE:
        results = [_with_few_draws(plan, evaluate_candidate(plan, tested[0]))]
    else:
        with share_memory(len({id(gram) for each in grams for gram in each}) / 2):
            if plan.search is KernelSearch.ADAPTIVE:
                results = [[result] for result in _evaluate_adaptive(plan, tested)]
            else:
                results = [list(evaluate_candidate(plan, each)) for each in tested]
    return with_effect_sizes(plan, grams, results) if plan.wants_effects else results


def _evaluate_adaptive(plan: Plan, grams: Sequence[Sequence[Gram]]) -> list[Result]:
    """The one hypothesis under each candidate, and then for each single column."""
    (hypothesis,), (sampler,) = plan.question.hypotheses, plan.nulls
    if isinstance(sampler, Rotation) and hypothesis.scan.is_plain:
        statistics = [hypothesis.statistic(each) for each in grams]
        series = [cosines_for(sampler, statistic) for statistic in statistics]
        together, alone = pool_spectra(series, len(plan.columns))
        resampling = plan.resampling.with_spectrum(together)
        results = [
            with_components(compute_pvalue(statistic, sampler, resampling), each)
            for statistic, each in zip(statistics, grams)
        ]
        plan = replace(plan, resampling=resampling.with_spectrum(alone))
    else:
        results = [
            result for each in grams for result in evaluate_candidate(plan, each)
        ]
    if plan.columns:
        results += evaluate_single_columns(plan, grams[0][1:])
    return results


def _evaluate_pair_by_pair(plan: Plan) -> list[list[Result]]:
    tasks = list(zip(plan.question.hypotheses, plan.null_choices))
    by_pair = map_batches(_evaluate_pair, tasks, plan, label="hypotheses")
    if plan.search is KernelSearch.NONE:
        return [_with_few_draws(plan, (result for (result,) in by_pair))]
    return [list(results) for results in zip(*by_pair)]


def _evaluate_pair(task: tuple[Hypothesis, NullChoice], plan: Plan) -> list[Result]:
    """One hypothesis under each candidate, on the rows that it has."""
    alone = on_complete_rows(plan, *task)
    return [result for (result,) in evaluate(alone, build_grams(alone))]


def _with_few_draws(plan: Plan, results: Iterable[Result]) -> list[Result]:
    """Each pair of a graph may hold n draws, so only the strongest keeps them."""
    if plan.question.needs == "all":
        return list(results)
    kept: list[Result] = []
    best = 0
    for position, result in enumerate(results):
        kept.append(result)
        if position:
            weaker = position
            if result.pvalue.log < kept[best].pvalue.log:
                best, weaker = position, best
            kept[weaker] = without_draws(kept[weaker])
    return kept
