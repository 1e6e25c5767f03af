"""The steps of a test, for each column of a table against one target.

A table may be too wide to read at once, so blocks of columns go through read, plan and
evaluate on their own, in parallel. Decide and diagnose then see the strongest columns.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._diagnostics import diagnose
from .._inputs import (
    Data,
    Layout,
    PatternedLabels,
    Reading,
    Table,
    Variable,
    read_layout,
    require_rows,
)
from .._kernels import KernelChoice
from .._nulls import Evidence, PValue, Run, adjust, named_sampler
from .._runtime import Array, Seed, map_batches, spans, warn
from .._statistics import independence
from .._steps import (
    Hypothesis,
    Plan,
    Question,
    Specification,
    Target,
    bind_kernels,
    combine,
    evaluate_columns,
    make_plan,
)
from ..exceptions import KernelTestWarning

# The values in a block of columns. Wider blocks share more of each step's overhead,
# until their features fall out of the cache (benchmarks/constants.py times).
_BLOCK_VALUES, _MAX_BLOCK_COLUMNS = 2**14, 64
# More blocks in a task mean fewer messages to the workers, and a coarser progress line.
_BLOCKS_A_TASK = 8
# A false alarm would be among the smallest p-values, so this many columns are checked.
_DIAGNOSED = 8
# The columns, and the values, on which a table's rows are judged to have no memory.
# More would only sharpen a judgement that is already sharp, in more time.
_JUDGED_COLUMNS, _JUDGED_VALUES = 256, 2**20


@dataclass(frozen=True, eq=False)
class Screening:
    """A selector's parameters."""

    kernel: KernelChoice
    target_kernel: KernelChoice
    null: Any
    n_resamples: int
    random_state: Seed
    reading: Reading
    #: The error rate to hold, if columns are kept by their p-values, and under which
    #: correction for their number.
    rate: float | None
    correction: str | None


@dataclass(frozen=True, eq=False)
class _Against:
    """What every column is tested against: y on some of the rows of the input."""

    rows: Array
    y: Variable
    layout: Layout
    target: Target
    #: If given, a column that shows no memory is permuted against these labels.
    labels: PatternedLabels | None = None


@dataclass(frozen=True, eq=False)
class _Results:
    #: A row each of scores, p-values and effective rows.
    values: Array
    #: That of the smallest p-value, or None if there was nothing to test.
    strongest: Evidence | None


def screen(table: Table, y: Table, screening: Screening) -> Array:
    """Each column's normalised HSIC with y, its p-value, and its effective rows."""
    screening = _settled(screening)
    against = _read_target(table, y, screening)
    width = _BLOCKS_A_TASK * _block_width(table.n_rows)
    tasks = _Parts(table, spans(table.n_columns, width))
    shared = against, screening
    results = _joined(
        map_batches(_screen_part, tasks, *shared, label="columns", prefer="processes")
    )
    _diagnose(table, results, against, screening)
    return results.values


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


def _read_target(table: Table, y: Table, screening: Screening) -> _Against:
    variable = y.read(allow_missing=screening.reading.omits)
    layout = read_layout([table, y], screening.reading)
    rows = variable.complete
    if layout.units is not None:
        rows &= layout.units >= 0
    require_rows(rows, [variable])
    against = _against(rows, variable.take(rows), layout.only(rows), screening)
    if screening.null != "auto" or layout.units is not None:
        return against
    labels = PatternedLabels.find(_plan([], against, screening).variables[-1])
    if labels is None:
        return against
    count = min(table.n_columns, _JUDGED_COLUMNS, _JUDGED_VALUES // table.n_rows + 1)
    spread = np.linspace(0, table.n_columns - 1, count).astype(int).tolist()
    values = _read(table.take(spread), against, screening).values
    complete = values[:, ~np.isnan(values).any(axis=0)]
    suits = complete.size and labels.suit_permutations(complete)
    return replace(against, labels=labels if suits else None)


def _against(
    rows: Array, y: Variable, layout: Layout, screening: Screening
) -> _Against:
    data = Data([y], [y.name], layout, has_y=True)
    (kernel,) = bind_kernels([screening.target_kernel], data)
    return _Against(rows, y, layout, Target(kernel))


def _read(block: Table, against: _Against, screening: Screening) -> Variable:
    """The columns on the rows that y has. They may still hold NaN."""
    whole = block.read(allow_missing=screening.reading.omits)
    return whole if against.rows.all() else whole.take(against.rows)


def _plan(columns: list[Variable], against: _Against, screening: Screening) -> Plan:
    count, variables = len(columns), [*columns, against.y]
    specification = Specification(
        question=Question([Hypothesis((j, count), independence) for j in range(count)]),
        kernels=[screening.kernel] * count + [screening.target_kernel],
        null=screening.null,
        n_resamples=screening.n_resamples,
        alpha=screening.rate,
        random_state=screening.random_state,
    )
    data = Data(variables, [v.name for v in variables], against.layout, has_y=True)
    return make_plan(data, specification)


def _screen_part(part: Table, against: _Against, screening: Screening) -> _Results:
    blocks = spans(part.n_columns, _block_width(part.n_rows))
    return _joined(_screen_block(part.take(b), against, screening) for b in blocks)


def _screen_block(block: Table, against: _Against, screening: Screening) -> _Results:
    whole = _read(block, against, screening)
    missing = np.isnan(whole.values.T)
    if not missing.any():
        return _screen_complete(whole, against, screening)
    # Columns that lack the same rows still share y's side of the work.
    alike: dict[bytes, list[int]] = {}
    for j, own in enumerate(missing):
        alike.setdefault(own.tobytes(), []).append(j)
    values, strongest = _untested(len(missing), 0), None
    for positions in alike.values():
        kept = ~missing[positions[0]]
        if kept.sum() < 2:
            continue
        own = against
        if not kept.all():
            y, layout = against.y.only(kept), against.layout.only(kept)
            own = _against(kept, y, layout, screening)
            if against.labels is not None:
                y = _plan([], own, screening).variables[-1]
                own = replace(own, labels=PatternedLabels.find(y))
        columns = whole.select(positions, whole.name).take(kept)
        results = _screen_complete(columns, own, screening)
        values[:, positions] = results.values
        strongest = _strongest([strongest, results.strongest])
    return _Results(values, strongest)


def _screen_complete(
    whole: Variable, against: _Against, screening: Screening
) -> _Results:
    values, columns = _untested(len(whole.columns), len(whole)), _split(whole, against)
    tested = np.flatnonzero(whole.varies & (against.target.norm > 0))
    plan = _plan([columns[j] for j in tested], against, screening)
    results = evaluate_columns(plan, against.target)
    for j, (evidence, score) in zip(tested, results):
        values[:, j] = score, evidence.pvalue.value, evidence.n_effective
    return _Results(values, _strongest(evidence for evidence, _ in results))


def _split(whole: Variable, against: _Against) -> list[Variable]:
    if against.labels is None:
        return whole.split()
    return whole.split(are_exchangeable=against.labels.without_memory(whole.values))


def _untested(n_columns: int, n_rows: int) -> Array:
    return np.tile([[0.0], [1.0], [n_rows]], n_columns)


def _diagnose(
    table: Table, results: _Results, against: _Against, screening: Screening
) -> None:
    _, pvalues, n_effective = results.values
    empty = [table.columns[j] for j in np.flatnonzero(n_effective == 0)]
    if empty:
        warn(
            f"{len(empty)} column(s) of X, such as {empty[:5]}, have under 2 rows with "
            "no missing value beside y, so they were not tested. Drop them.",
            KernelTestWarning,
        )
    if results.strongest is None:
        return
    top = np.argsort(pvalues, kind="stable")[:_DIAGNOSED]
    whole = _read(table.take(top[n_effective[top] > 0].tolist()), against, screening)
    if np.isnan(whole.values).any():
        names = [f"column {name!r}" for name in whole.columns]
        columns = [
            whole.select([j], name).without_gaps() for j, name in enumerate(names)
        ]
    else:
        columns = _split(whole, against)
    plan = _plan(columns, against, screening)
    # Whether anything is kept rests on the strongest column, among so many.
    decision = replace(
        combine(plan.question, [results.strongest]),
        pvalue=PValue(float(adjust(pvalues, screening.correction).min())),
        strictest=len(pvalues) if screening.correction else 1,
    )
    diagnose(plan, decision)


def _joined(parts: Iterable[_Results]) -> _Results:
    values, strongest = [], None
    for part in parts:  # One at a time, since each holds n draws.
        values.append(part.values)
        strongest = _strongest([strongest, part.strongest])
    return _Results(np.hstack(values), strongest)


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
