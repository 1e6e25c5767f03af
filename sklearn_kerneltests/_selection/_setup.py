"""The side of screening that all columns share: the parameters, y, and the plan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
from .._nulls import Run, named_sampler
from .._runtime import Array, Seed
from .._statistics import independence
from .._steps import (
    Hypothesis,
    Plan,
    Question,
    Specification,
    Target,
    bind_kernels,
    make_plan,
)
from ._base import refuse_precomputed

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
    wants_effects: bool


@dataclass(frozen=True, eq=False)
class Against:
    """What every column is tested against: y on some of the rows of the input."""

    rows: Array
    y: Variable
    layout: Layout
    target: Target
    #: If given, a column that shows no memory is permuted against these labels.
    labels: PatternedLabels | None = None


def settled(screening: Screening) -> Screening:
    """With the sampler and the seed fixed, so that every block gets the same draws."""
    refuse_precomputed(screening.kernel)
    sampler = named_sampler(screening.null)
    if sampler is not None and isinstance(screening.null, str):
        sampler.tail = "exponential"  # Many columns need p-values far below 1 / n.
    seed = Run.of(screening.n_resamples, screening.random_state).entropy
    return replace(screening, null=sampler or "auto", random_state=seed)


def read_target(table: Table, y: Table, screening: Screening) -> Against:
    """y on the rows that it has."""
    variable = y.read(allow_missing=screening.reading.omits)
    layout = read_layout([table, y], screening.reading)
    rows = variable.complete
    if layout.units is not None:
        rows &= layout.units >= 0
    require_rows(rows, [variable])
    against = make_against(rows, variable.take(rows), layout.only(rows), screening)
    if screening.null != "auto" or layout.units is not None:
        return against
    labels = PatternedLabels.find(plan_columns([], against, screening).variables[-1])
    if labels is None:
        return against
    count = min(table.n_columns, _JUDGED_COLUMNS, _JUDGED_VALUES // table.n_rows + 1)
    spread = np.linspace(0, table.n_columns - 1, count).astype(int).tolist()
    values = read_columns(table.take(spread), against, screening).values
    complete = values[:, ~np.isnan(values).any(axis=0)]
    suits = complete.size and labels.suit_permutations(complete)
    return replace(against, labels=labels if suits else None)


def make_against(
    rows: Array, y: Variable, layout: Layout, screening: Screening
) -> Against:
    data = Data([y], [y.name], layout, has_y=True)
    (kernel,) = bind_kernels([screening.target_kernel], data)
    return Against(rows, y, layout, Target(kernel))


def read_columns(block: Table, against: Against, screening: Screening) -> Variable:
    """The columns on the rows that y has. They may still hold NaN."""
    whole = block.read(allow_missing=screening.reading.omits)
    return whole if against.rows.all() else whole.take(against.rows)


def plan_columns(
    columns: list[Variable], against: Against, screening: Screening
) -> Plan:
    """A plan with one hypothesis for each column."""
    count, variables = len(columns), [*columns, against.y]
    specification = Specification(
        question=Question([Hypothesis((j, count), independence) for j in range(count)]),
        kernels=[screening.kernel] * count + [screening.target_kernel],
        null=screening.null,
        n_resamples=screening.n_resamples,
        alpha=screening.rate,
        random_state=screening.random_state,
        wants_effects=screening.wants_effects,
    )
    data = Data(variables, [v.name for v in variables], against.layout, has_y=True)
    return make_plan(data, specification)
