"""The adaptive kernel's single columns, on the batched path that screening takes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._grams import (
    ColumnGrams,
    Gram,
    factor_loosely,
    gram_from_features,
    limit_products,
    make_gram,
)
from .._kernels import BoundKernel, single_column
from .._nulls import Evidence, Permutation, Shift, reads_grams_often, weigh_columns
from .._runtime import map_batches, spans
from .._statistics import ColumnIndependence, contrasts_of
from ._plan import Plan
from ._weigh import weigh_hypotheses

# The values in a block of columns, which share their factorisation and their draws.
# More shares more, until the features fall out of the cache (benchmarks/constants.py
# times).
_BLOCK_VALUES = 2**16
# A column of more rows than fit a block gets this many features, which hold all but
# about 1e-4 of its kernel, and need no memory. Labels keep what n_components gives
# them.
_LONG_COLUMN_FEATURES = 16


def evaluate_single_columns(plan: Plan, of_y: Sequence[Gram]) -> list[Evidence]:
    """The evidence of each of ``plan.columns``. ``of_y`` holds y's Gram, if it has
    one.
    """
    kernels = [own[0] for own in plan.columns.values()]
    width = min(_BLOCK_VALUES / plan.layout.n_rows, 64)
    blocks = [kernels[part] for part in spans(len(kernels), width)]
    shared = plan, of_y, _partner(plan, of_y)
    each = map_batches(_evaluate_block, blocks, *shared, label="columns")
    return [evidence for block in each for evidence in block]


def _partner(plan: Plan, of_y: Sequence[Gram]) -> Gram | None:
    """The Gram that a whole block can be shifted or permuted against, if any."""
    question = plan.question
    # A subclass of a sampler may draw in any way.
    if type(plan.nulls[0]) not in (Shift, Permutation) or plan.run.spaces_shifts:
        return None
    if question.lags is not None or question.paired:
        return None
    if not of_y:
        return gram_from_features(contrasts_of(plan.layout.sizes))
    if of_y[0].n_components:
        return of_y[0]
    loose = factor_loosely(plan.candidates[0][1].build(centred=True))
    return loose.centre() if loose and plan.variables[1].varies.any() else None


def _evaluate_block(
    block: Sequence[BoundKernel], plan: Plan, of_y: Sequence[Gram], partner: Gram | None
) -> list[Evidence]:
    if plan.layout.n_rows > _BLOCK_VALUES:
        return [_weigh(_own_gram(kernel, plan), of_y, plan) for kernel in block]
    points = [single_column(kernel.build(centred=True)) for kernel in block]
    batch = ColumnGrams(np.array(points))
    is_held = batch.complete & (batch.ranks <= (plan.n_components or np.inf))
    together = []
    if partner is not None:
        statistic = ColumnIndependence(batch, partner)
        together = weigh_columns(statistic, plan.nulls[0], plan.run)
    evidence = []
    for j, kernel in enumerate(block):
        if together and is_held[j]:
            evidence.append(together[j])
        else:
            gram = batch.gram(j) if is_held[j] else _own_gram(kernel, plan)
            evidence.append(_weigh(gram, of_y, plan))
    return evidence


def _own_gram(kernel: BoundKernel, plan: Plan) -> Gram:
    count = plan.n_components
    if count and plan.layout.n_rows > _BLOCK_VALUES and kernel.bandwidth:
        count = min(count, _LONG_COLUMN_FEATURES)
    gram = make_gram(
        kernel.build(centred=True),
        many_passes=reads_grams_often(plan.nulls[0]),
        n_components=count,
    )
    return gram.centre() if plan.question.grams == "centred" else gram


def _weigh(gram: Gram, of_y: Sequence[Gram], plan: Plan) -> Evidence:
    grams = limit_products([gram, *of_y], 1 + len(of_y), plan.n_components)
    (evidence,) = weigh_hypotheses(plan, grams)
    # Only the draws are needed from here on, and a wide table has many laws.
    return replace(evidence, law=evidence.law.reduced())
