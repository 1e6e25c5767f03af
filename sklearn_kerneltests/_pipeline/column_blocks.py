"""The adaptive kernel's single columns, in blocks that share their work and draws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._constants import tuning
from .._data.layout import Design
from .._gram.base import Gram
from .._gram.choose_form import gram_from_features, make_gram
from .._gram.column_batches import ColumnGrams, factor_loosely
from .._gram.nystroem import limit_products
from .._kernels.bound_kernel import BoundKernel
from .._kernels.single_columns import single_columns
from .._nulls.permutation import Permutation
from .._nulls.sampler import (
    Result,
    ShiftMethod,
    compute_column_pvalues,
    reads_grams_often,
)
from .._nulls.shift import Shift
from .._statistics.hsic import ColumnsHSIC
from .._statistics.mmd import contrasts_of
from .._utils.arrays import chunks
from .._utils.parallel import map_batches
from .evaluate_candidate import evaluate_candidate
from .plan import Plan
from .tolerance import beyond_tolerance, shift_scale

# The values in a block of the adaptive kernel's columns. More shares more work, until
# the features fall out of the cache.
_BLOCK_VALUES = 2**16
# The samplers that a batch takes. A subclass of theirs may draw in any way.
BATCHED = Shift, Permutation


def evaluate_single_columns(plan: Plan, of_y: Sequence[Gram]) -> list[Result]:
    """The result for each of the adaptive kernel's ``plan.columns``. ``of_y`` holds y's
    Gram, if it has one.
    """
    kernels = [(j, candidate[0]) for j, candidate in plan.columns.items()]
    width = min(_BLOCK_VALUES / plan.layout.n_rows, 64)
    blocks = [kernels[part] for part in chunks(len(kernels), width)]
    shared = plan, of_y, _partner(plan, of_y)
    each = map_batches(_evaluate_block, blocks, *shared, label="columns")
    return [result for block in each for result in block]


def _partner(plan: Plan, of_y: Sequence[Gram]) -> Gram | None:
    """The Gram that a whole block can be shifted or permuted against, if any."""
    if (
        type(plan.nulls[0]) not in BATCHED
        or plan.resampling.shifts is ShiftMethod.SPACED
    ):
        return None
    if not plan.question.scan.is_plain or plan.layout.design is Design.PAIRED_SAMPLES:
        return None
    if plan.tolerance or plan.season:  # Each column is moved by itself.
        return None
    if plan.layout.design is Design.SAMPLES:
        return gram_from_features(contrasts_of(plan.layout.sizes))
    if of_y[0].n_components:
        return of_y[0]
    loose = factor_loosely(plan.candidates[0][1].build(centred=True))
    return loose.centre() if loose and plan.variables[1].varies.any() else None


def _evaluate_block(
    block: Sequence[tuple[int, BoundKernel]],
    plan: Plan,
    of_y: Sequence[Gram],
    partner: Gram | None,
) -> list[Result]:
    """The block has each column's position and kernel."""
    if plan.layout.n_rows > _BLOCK_VALUES:
        return [
            _evaluate_alone(position, kernel, column_gram(kernel, plan), of_y, plan)
            for position, kernel in block
        ]
    points = list(single_columns([kernel for _, kernel in block]).values())
    batch = ColumnGrams(np.array(points))
    is_held = batch.complete & (batch.ranks <= (plan.n_components or np.inf))
    together = []
    if partner is not None:
        statistic = ColumnsHSIC(batch, partner)
        together = compute_column_pvalues(statistic, plan.nulls[0], plan.resampling)
    results = []
    for j, (position, kernel) in enumerate(block):
        if together and is_held[j]:
            results.append(together[j])
        else:
            gram = batch.gram(j) if is_held[j] else column_gram(kernel, plan)
            results.append(_evaluate_alone(position, kernel, gram, of_y, plan))
    return results


def column_gram(kernel: BoundKernel, plan: Plan) -> Gram:
    """That of one column, outside a batch."""
    count = plan.n_components
    # A column of numbers that is too long for a block gets a few streamed features.
    if count and plan.layout.n_rows > _BLOCK_VALUES and kernel.choose_bandwidth():
        count = min(count, tuning.LONG_COLUMN_FEATURES)
    gram = make_gram(
        kernel.build(centred=True),
        many_passes=reads_grams_often(plan.nulls[0]),
        n_components=count,
    )
    return gram.centre() if plan.question.grams == "centred" else gram


def _evaluate_alone(
    position: int, kernel: BoundKernel, gram: Gram, of_y: Sequence[Gram], plan: Plan
) -> Result:
    gram = plan.without_season(gram, position)
    if plan.tolerance:
        gram = beyond_tolerance(plan, gram, shift_scale(plan, kernel))
    grams = limit_products([gram, *of_y], 1 + len(of_y), plan.n_components)
    (result,) = evaluate_candidate(plan, grams)
    # Only the draws are needed from here on, and a wide table has many results.
    return replace(result, distribution=result.distribution.reduced())
