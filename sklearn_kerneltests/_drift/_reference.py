"""A fitted reference: its feature maps, the null of each, and the test of a batch."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._inputs import Variable, renumbered
from .._kernels import KernelChoice
from .._nulls import (
    MAX_COSINES,
    Baseline,
    PValue,
    adjust,
    independent_share,
    make_baselines,
    weigh_batch,
    weighted_simes,
)
from .._runtime import Array, map_batches
from .._statistics import Digest, make_digest, moments
from ._columns import ColumnMap
from ._tables import TableMap, adaptive_maps, chosen_map

# The first part of the reference gives the landmarks, and the rest the null. A row that
# is its own landmark would not be like a new row. A larger part gives better features,
# and a wider null (benchmarks/drift.py power).
_HELD_OUT, _MOST_HELD_OUT = 0.2, 2048
# With fewer rows held out, the adaptive kernel takes the columns alone only.
_FEWEST_LANDMARKS = 8
# A lone column gets this narrow bandwidth too, in standard deviations, at this share of
# the level. In a table, the columns alone and the columns together get half each.
_FINE_BANDWIDTH, _FINE_SHARE = 0.25, 0.25

# Values that the reference never had get this share of their column's level, on top of
# it. They are too rare under the null to use it up.
_OUTSIDE_SHARE = 0.2

#: Gives the features of some rows of values.
Map = Callable[[Array], Array]


class Verdict(NamedTuple):
    statistic: float
    pvalue: PValue
    #: Each column's p-value, corrected; and the columns from the strongest on.
    column_pvalues: Array
    ranking: Array


@dataclass(frozen=True, eq=False)
class Reference:
    columns: list[ColumnMap]
    tables: list[TableMap]
    #: For each of ``maps``, its null and its share of the level.
    baselines: list[Baseline]
    shares: Array
    #: The fingerprints of the rows that only the held-out part has.
    held_out: Array

    @property
    def maps(self) -> list[Map]:
        return _maps(self.columns, self.tables)

    @property
    def independent_share(self) -> float:
        """The independent rows that a row is worth, under the first of the maps."""
        return independent_share(self.baselines[0])

    def baseline_of(self, column: int) -> Baseline:
        return self.baselines[len(self.tables) + column]

    def state(self) -> dict[str, Any]:
        """As plain values, so that a pickle names no private class."""
        return asdict(self)

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Reference":
        return Reference(
            columns=[ColumnMap(**own) for own in state["columns"]],
            tables=[TableMap(**own) for own in state["tables"]],
            baselines=[Baseline(**own) for own in state["baselines"]],
            shares=state["shares"],
            held_out=state["held_out"],
        )


def fit_reference(
    variable: Variable, units: Array | None, choice: KernelChoice, n_components: int
) -> Reference:
    columns = [ColumnMap.of(variable.column(j)) for j in range(len(variable.columns))]
    values, is_held_out = variable.values, _held_out(len(variable), units)
    prints = _fingerprints(values)
    own_prints = np.setdiff1d(
        prints[is_held_out][:_MOST_HELD_OUT], prints[~is_held_out]
    )
    held_out, width = values[is_held_out][:_MOST_HELD_OUT], len(columns)
    if choice.name != "adaptive":
        tables = [chosen_map(variable, held_out, choice, n_components)]
        shares = [1.0] + [0.0] * width
    elif width > 1 and len(held_out) >= _FEWEST_LANDMARKS:
        tables = adaptive_maps(held_out, columns, choice.scale, n_components)
        shares = [1 / len(tables)] * len(tables) + [1 / width] * width
    elif width > 1:
        tables, shares = [], [1.0] * width
    else:
        tables, shares = [], [1 - _FINE_SHARE, _FINE_SHARE]
    tasks = [(own, k < len(tables)) for k, own in enumerate(_maps(columns, tables))]
    shared = values, units, is_held_out
    digests = list(map_batches(_digest, tasks, *shared, label="kernels"))
    count = len(tables) or len(digests)
    baselines = make_baselines(digests[:count], digests[count:])
    return Reference(
        columns, tables, baselines, np.divide(shares, sum(shares)), own_prints
    )


def judge_batch(reference: Reference, values: Array, units: Array | None) -> Verdict:
    # The features of a table suit the rows that they were made from better than any new
    # ones. So if a batch repeats those rows, they are left out of that comparison.
    prints, firsts = np.unique(_fingerprints(values), return_index=True)
    is_new = np.ones(len(values), dtype=bool)
    is_new[firsts[np.isin(prints, reference.held_out)]] = False
    new = values[is_new], None if units is None else units[is_new]
    results = [
        _weigh(own, baseline, *(new if k < len(reference.tables) else (values, units)))
        for k, (own, baseline) in enumerate(zip(reference.maps, reference.baselines))
    ]
    statistics, pvalues = map(list, zip(*results))
    for j, column in enumerate(reference.columns):
        k = len(reference.tables) + j
        outside = _chance_of(
            column.is_outside(values[:, j]), reference.baselines[k], units
        )
        pvalues[k] = min(pvalues[k], outside, key=lambda own: own.log)
    counted = np.flatnonzero(reference.shares)
    pvalue = weighted_simes([pvalues[k] for k in counted], reference.shares[counted])
    statistic = statistics[0]
    if len(counted) > 1:
        statistic = max(own.evidence for own in pvalues)
    of_columns = pvalues[len(reference.tables) :][: len(reference.columns)]
    if len(of_columns) == 1:
        of_columns = [pvalue]
    # No column is named unless the batch as a whole has drifted.
    adjusted = adjust(np.array([own.value for own in of_columns]), "holm")
    ranking = np.argsort([own.log for own in of_columns], kind="stable")
    return Verdict(statistic, pvalue, np.maximum(adjusted, pvalue.value), ranking)


def judge_column(reference: Reference, j: int, values: Array) -> tuple[float, PValue]:
    """One column alone, in rows without units: the squared gap between the means of
    its features over their variance, and its p-value.
    """
    baseline, m = reference.baseline_of(j), len(values)
    own = partial(_of_column, reference.columns[j], j, 1.0)
    statistic, pvalue = _weigh(own, baseline, values, None)
    squared_gap = statistic * (1 / baseline.n + 1 / m)
    return squared_gap / (baseline.second or np.inf), pvalue


def _weigh(
    own: Map, baseline: Baseline, values: Array, units: Array | None
) -> tuple[float, PValue]:
    if not len(values):
        return 0.0, PValue(1.0)
    sizes = None if units is None else np.unique(units, return_counts=True)[1]
    batch = moments(partial(_read, own, values), len(values), baseline.mean)
    return weigh_batch(baseline, batch, sizes)


def _chance_of(is_outside: Array, baseline: Baseline, units: Array | None) -> PValue:
    """That all of these rows, or their units, would fall in the batch and none in the
    reference. A bounded kernel hardly notices a few of them.
    """
    count = is_outside.sum() if units is None else len(np.unique(units[is_outside]))
    if baseline.clustering > 1:  # A run as long as the reference's is one event.
        n_runs = np.count_nonzero(np.diff(is_outside * 1, prepend=0) > 0)
        count = max(n_runs, count / baseline.clustering)
    share = len(is_outside) / (len(is_outside) + baseline.n)
    return PValue(1 / _OUTSIDE_SHARE, float(count * np.log(share)))


def _fingerprints(values: Array) -> Array:
    """An integer for each row, which is the same for equal rows on any machine."""
    prints = np.zeros(len(values), dtype=np.uint64)
    for column in values.T:
        prints = (prints ^ column.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        prints ^= prints >> np.uint64(32)
    return prints


def _maps(columns: Sequence[ColumnMap], tables: Sequence[TableMap]) -> list[Map]:
    """Those of all the columns together, then of each alone."""
    maps: list[Map] = [partial(table.features, columns=columns) for table in tables]
    maps += [partial(_of_column, column, j, 1.0) for j, column in enumerate(columns)]
    if len(maps) == 1:
        maps.append(partial(_of_column, columns[0], 0, _FINE_BANDWIDTH))
    return maps


def _of_column(column: ColumnMap, j: int, bandwidth: float, values: Array) -> Array:
    return column.features(values[:, j], bandwidth)


def _read(own: Map, values: Array, rows: slice) -> Array:
    return own(values[rows])


def _held_out(n: int, units: Array | None) -> Array:
    """Whether each row is kept for the landmarks: the first rows, or whole units."""
    count = min(max(int(_HELD_OUT * n), 1), _MOST_HELD_OUT)
    if units is None:
        return np.arange(n) < count
    sizes = np.bincount(units)
    order = np.random.default_rng(0).permutation(len(sizes))
    n_units = min(np.searchsorted(sizes[order].cumsum(), count) + 1, len(sizes) - 2)
    return np.isin(units, order[:n_units])


def _digest(
    task: tuple[Map, bool], values: Array, units: Array | None, is_held_out: Array
) -> Digest:
    own, has_landmarks = task
    if has_landmarks and units is None:
        values = values[is_held_out.sum() :]
    elif has_landmarks and units is not None:
        values = values[~is_held_out]
        units = renumbered(units[~is_held_out])
    return make_digest(partial(_read, own, values), len(values), MAX_COSINES, units)
