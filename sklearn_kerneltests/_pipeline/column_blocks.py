"""The adaptive kernel's single columns, in blocks that share their work and draws."""

from collections.abc import Sequence

import numpy as np

from .._data.layout import Design
from .._gram.base import Gram
from .._gram.choose_form import make_gram
from .._gram.factored import gram_from_features
from .._gram.nystroem import kernel_features, limit_products
from .._gram.rank_products import (
    RankProducts,
    at_every_scale,
    can_share_products,
)
from .._kernels.bound_kernel import BoundKernel
from .._kernels.ranks import RankFamily, Ranks
from .._nulls.distributions import Result
from .._nulls.samplers import reads_grams_often
from .._nulls.scans import SHARING, compute_adaptive_pvalues
from .._statistics.hsic import AdaptiveHSIC
from .._statistics.mmd import contrasts_of
from .._utils.arrays import chunks
from .._utils.parallel import map_batches
from .evaluate_candidate import evaluate_candidate
from .plan import Plan
from .tolerance import beyond_tolerance, shift_scale

# The values in a block of columns. More shares more work, until the features fall out
# of the cache.
_BLOCK_VALUES = 2**15


def evaluate_single_columns(plan: Plan, of_y: Sequence[Gram]) -> list[Result]:
    """The result for each of the adaptive kernel's ``plan.columns``. ``of_y`` holds y's
    Gram under the first candidate, if there is a y.
    """
    kernels = [(j, candidate[0]) for j, candidate in plan.columns.items()]
    for y in next(iter(plan.columns.values()))[1:]:
        if y.is_ranked:
            of_y = [column_gram(y, plan)]
        elif not can_share_products(of_y[0]):
            # A single column can tell little of a table beyond its leading features.
            of_y = [gram_from_features(kernel_features(y))]
    width = _BLOCK_VALUES / plan.layout.n_rows
    blocks = [kernels[part] for part in chunks(len(kernels), width)]
    each = map_batches(_evaluate_block, blocks, plan, of_y, label="columns")
    return [result for block in each for result in block]


def _evaluate_block(
    block: Sequence[tuple[int, BoundKernel]], plan: Plan, of_y: Sequence[Gram]
) -> list[Result]:
    """The block has each column's position and kernel."""
    ranked = {j: kernel for j, kernel in block if kernel.is_ranked}
    together: dict[int, Result] = {}
    if ranked and (partner := _partner(plan, of_y)):
        statistic = columns_against(list(ranked.values()), partner)
        results = compute_adaptive_pvalues(statistic, plan.nulls[0], plan.resampling)
        together = dict(zip(ranked, results))
    return [together.get(j) or _evaluate_alone(j, k, of_y, plan) for j, k in block]


def _partner(plan: Plan, of_y: Sequence[Gram]) -> Gram | None:
    """The Gram that a whole block can be shifted or permuted against, if any."""
    is_plain = type(plan.nulls[0]) in SHARING and plan.question.scan.is_plain
    if not is_plain or plan.season or plan.layout.design is Design.PAIRED_SAMPLES:
        return None
    gram = of_y[0] if of_y else gram_from_features(contrasts_of(plan.layout.sizes))
    return gram if can_share_products(gram) else None


def columns_against(kernels: Sequence[BoundKernel], partner: Gram) -> AdaptiveHSIC:
    """For kernels on the ranks of single columns, which have the same rows."""
    ranks = Ranks(np.array([kernel.variable.values[:, 0] for kernel in kernels]))
    choice = kernels[0].choice
    family = RankFamily(ranks, choice.on_ranks, choice.n_components)
    return AdaptiveHSIC(RankProducts(family, partner))


def column_gram(kernel: BoundKernel, plan: Plan) -> Gram:
    """That of one column, outside a block."""
    gram = make_gram(
        kernel.build(centred=True),
        many_passes=reads_grams_often(plan.nulls[0]),
        n_components=plan.n_components,
    )
    return gram.centre() if plan.question.grams == "centred" else gram


def _evaluate_alone(
    position: int, kernel: BoundKernel, of_y: Sequence[Gram], plan: Plan
) -> Result:
    gram = plan.without_season(column_gram(kernel, plan), position)
    if plan.tolerance:
        gram = beyond_tolerance(plan, gram, shift_scale(plan, kernel))
    grams = [gram, *of_y]
    # Only shifts and permutations make more bandwidths cheap, and a table may be wide.
    if type(plan.nulls[0]) not in SHARING:
        grams = list(map(at_every_scale, grams))
    grams = limit_products(grams, len(grams), plan.n_components)
    (result,) = evaluate_candidate(plan, grams)
    return result
