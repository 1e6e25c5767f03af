"""The steps of a test, for each column of a table against one target.

A table may be too wide to read at once, so blocks of columns go through read, plan and
evaluate on their own, in parallel. Decide and diagnose then see the strongest columns.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._diagnostics import diagnose
from .._inputs import Data, Layout, Table, Variable, layout_of
from .._kernels import KernelChoice
from .._nulls import Evidence, Run, named_sampler
from .._runtime import Array, Seed, map_batches, spans
from .._statistics import independence
from .._steps import (
    Hypothesis,
    Plan,
    Question,
    Specification,
    Target,
    combine,
    evaluate_columns,
    make_plan,
)

# The values in a block of columns. Wider blocks share more of each step's overhead,
# until their features fall out of the cache (benchmarks/constants.py times).
_BLOCK_VALUES, _MAX_BLOCK_COLUMNS = 2**14, 64
# More blocks in a task mean fewer messages to the workers, and a coarser progress line.
_BLOCKS_A_TASK = 8
# A false alarm would be among the smallest p-values, so this many columns are checked.
_DIAGNOSED = 8


@dataclass(frozen=True, eq=False)
class Screening:
    """A selector's parameters."""

    kernel: KernelChoice
    target_kernel: KernelChoice
    null: Any
    n_resamples: int
    random_state: Seed
    #: The p-value that a column must reach to be kept, if that is how it is kept.
    level: float | None


@dataclass(frozen=True, eq=False)
class _Results:
    scores: Array
    pvalues: Array
    #: That of the smallest p-value, or None if there was nothing to test.
    strongest: Evidence | None


def screen(table: Table, y: Table, screening: Screening) -> tuple[Array, Array]:
    """Each column's normalised HSIC with y, and its p-value."""
    screening, variable = _settled(screening), y.read()
    layout = layout_of(table, y)
    target = Target(_plan([], variable, layout, screening).kernels[-1])
    width = _BLOCKS_A_TASK * _block_width(table.n_rows)
    tasks = _Parts(table, spans(table.n_columns, width))
    shared = variable, target, screening
    results = _joined(
        map_batches(_screen_part, tasks, *shared, label="columns", prefer="processes")
    )
    if results.strongest is not None:
        top = np.argsort(results.pvalues, kind="stable")[:_DIAGNOSED]
        columns = table.take(top.tolist()).read().split()
        plan = _plan(columns, variable, layout, screening)
        # Whether anything can be kept rests on the strongest column alone.
        diagnose(plan, combine(plan.question, [results.strongest]))
    return results.scores, results.pvalues


def _settled(screening: Screening) -> Screening:
    """With the sampler and the seed fixed, so that every block gets the same draws."""
    if screening.kernel.name == "precomputed":
        raise ValueError(
            "Each column needs a kernel of its own, so kernel='precomputed' cannot be "
            "used for screening. Name a kernel, or pass a callable."
        )
    sampler = named_sampler(screening.null)
    if sampler is not None and isinstance(screening.null, str):
        sampler.tail = "exponential"  # Many columns need p-values far below 1 / n.
    seed = Run.of(screening.n_resamples, screening.random_state).entropy
    return replace(screening, null=sampler or "auto", random_state=seed)


def _plan(
    columns: list[Variable], y: Variable, layout: Layout, screening: Screening
) -> Plan:
    count, variables = len(columns), [*columns, y]
    specification = Specification(
        question=Question([Hypothesis((j, count), independence) for j in range(count)]),
        kernels=[screening.kernel] * count + [screening.target_kernel],
        null=screening.null,
        n_resamples=screening.n_resamples,
        alpha=screening.level,
        random_state=screening.random_state,
    )
    return make_plan(
        Data(variables, [v.name for v in variables], layout, has_y=True), specification
    )


def _screen_part(part: Table, *shared: Any) -> _Results:
    blocks = spans(part.n_columns, _block_width(part.n_rows))
    return _joined(_screen_block(part.take(block), *shared) for block in blocks)


def _screen_block(
    block: Table, y: Variable, target: Target, screening: Screening
) -> _Results:
    scores, pvalues = np.zeros(block.n_columns), np.ones(block.n_columns)
    whole = block.read()
    tested = np.flatnonzero(whole.varies & (target.norm > 0))
    columns = whole.split()
    plan = _plan([columns[j] for j in tested], y, layout_of(block), screening)
    results = evaluate_columns(plan, target)
    for j, (evidence, score) in zip(tested, results):
        scores[j], pvalues[j] = score, evidence.pvalue.value
    return _Results(scores, pvalues, _strongest(evidence for evidence, _ in results))


def _joined(parts: Iterable[_Results]) -> _Results:
    scores, pvalues, strongest = [], [], None
    for part in parts:  # One at a time, since each holds n draws.
        scores.append(part.scores)
        pvalues.append(part.pvalues)
        strongest = _strongest([strongest, part.strongest])
    return _Results(np.concatenate(scores), np.concatenate(pvalues), strongest)


def _strongest(evidence: Iterable[Evidence | None]) -> Evidence | None:
    return min(filter(None, evidence), key=lambda own: own.pvalue.log, default=None)


def _block_width(n_rows: int) -> int:
    return min(max(_BLOCK_VALUES // n_rows, 1), _MAX_BLOCK_COLUMNS)


class _Parts(Sequence):
    """The tasks' columns, cut from the table only as each task is sent off."""

    def __init__(self, table: Table, slices: list[slice]) -> None:
        self._table, self._slices = table, slices

    def __len__(self) -> int:
        return len(self._slices)

    def __getitem__(self, position: Any) -> Any:
        return self._table.take(self._slices[position])
