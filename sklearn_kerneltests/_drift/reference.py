"""A fitted reference: its feature maps, the null of each, and the test of a batch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._constants import tuning
from .._data.variable import Variable
from .._kernels.bound_kernel import BOUNDED, BoundKernel
from .._kernels.parameters import KernelChoice
from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust, deciding
from .._statistics.intervals import Interval
from .._statistics.profiles import Profile, size_of_change
from .._statistics.shift_size import (
    LARGEST_SHIFT,
    PooledShiftScale,
    ShiftScale,
    normal_median_distance,
)
from .._utils.arrays import Array, renumbered
from .._utils.caching import lazy
from .._utils.parallel import map_batches
from .features import ColumnMap, TableMap, adaptive_maps, chosen_map
from .gaps import GapScale, NumberGapScale, gap_interval
from .null import (
    Baseline,
    FeatureSummary,
    Moments,
    batch_pvalue,
    fit_baselines,
    independent_share,
    moments,
    summarise_features,
)

#: Gives the features of some rows of values.
Map = Callable[[Array], Array]


class BatchResult(NamedTuple):
    statistic: float
    pvalue: PValue
    #: Each column's p-value, corrected; and the columns from the strongest on.
    column_pvalues: Array
    ranking: Array
    #: For each of the reference's maps, the moments of the features; None if no row was
    #: left for it.
    moments: Sequence[Moments | None]


@dataclass(frozen=True, eq=False)
class Reference:
    columns: list[ColumnMap]
    tables: list[TableMap]
    #: For each of ``maps``, its null and weight of alpha. These names are stored.
    baselines: list[Baseline]
    shares: Array
    #: The fingerprints of the rows that only the held-out part has.
    held_out: Array
    #: The first table's bandwidth over its median distance. 0.2.0 did not store it.
    relative_bandwidth: float | None = None
    #: The detector's tolerance, and its profile of the rows, which it stores itself.
    tolerance: float = 0.0
    profile: Profile | None = None

    @property
    def maps(self) -> list[Map]:
        return _maps(self.columns, self.tables)

    @property
    def independent_share(self) -> float:
        """The independent rows that a row is worth, under the first of the maps."""
        return independent_share(self.baselines[0])

    def baseline_of(self, column: int) -> Baseline:
        return self.baselines[len(self.tables) + column]

    @property
    def choice(self) -> KernelChoice:
        """The kernel that it was fitted with, by its kind alone."""
        is_adaptive = self.shares.all()
        return KernelChoice("adaptive" if is_adaptive else self.tables[0].kernel)

    @property
    def is_bounded(self) -> bool:
        """Whether the first of the maps has a kernel between 0 and 1."""
        return self.choice.name in BOUNDED

    def scale_of(self, k: int) -> GapScale:
        """For the first of the maps, or that of a column."""
        j = k - len(self.tables)
        if j < 0 and self.tables[0].bandwidth is not None:
            count = max(sum(column.constant is None for column in self.columns), 1)
            bandwidth = (self.relative_bandwidth or 1.0) * normal_median_distance(count)
            return GapScale(ShiftScale(bandwidth, count))
        if j >= 0 and self.columns[j].scale is not None:
            return NumberGapScale()
        # Labels are unit vectors, so that is the chance of two rows having one label.
        mean = self.baselines[k].mean
        return GapScale(PooledShiftScale(alike=float(mean @ mean) or 1.0))

    def shifts_of(self, k: int, batch: Moments, values: Array) -> tuple[float, float]:
        """The batch's gap under map k as a shift; and its size, if that is larger. A
        column's map is made for shifts, and sees less of a change of spread.
        """
        scale, j = self.scale_of(k), k - len(self.tables)
        shift = scale.shift(float(batch.first @ batch.first))
        if self.profile is None or not isinstance(scale, NumberGapScale):
            return shift, shift
        later = Profile.of(values[:, j : j + 1], [None]).column(0)
        return shift, max(size_of_change(self.profile.column(j), later), shift)

    @lazy
    def measured(self) -> list[int]:
        """The maps that have a scale. The others are there to magnify differences."""
        start = len(self.tables)
        return [0] * bool(start) + list(range(start, start + len(self.columns)))

    def allowed_gap(self, k: int) -> float:
        """The distance between mean features that the tolerance allows under map k."""
        if not self.tolerance:
            return 0.0
        if k not in self.measured or self.tolerance >= LARGEST_SHIFT:
            return math.inf
        return self.scale_of(k).squared_gap(self.tolerance) ** 0.5

    def state(self) -> dict[str, Any]:
        """As plain values, so that a pickle names no private class."""
        state = asdict(self)
        del state["tolerance"], state["profile"]
        return state

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Reference":
        return Reference(
            columns=[ColumnMap(**fields) for fields in state["columns"]],
            tables=[TableMap(**fields) for fields in state["tables"]],
            baselines=[Baseline(**fields) for fields in state["baselines"]],
            shares=state["shares"],
            held_out=state["held_out"],
            relative_bandwidth=state.get("relative_bandwidth"),
        )


def fit_reference(
    variable: Variable, units: Array | None, choice: KernelChoice, n_components: int
) -> Reference:
    columns = [ColumnMap.of(variable.column(j)) for j in range(len(variable.columns))]
    values, is_held_out = variable.values, _held_out(len(variable), units)
    prints = _fingerprints(values)
    own_prints = np.setdiff1d(
        prints[is_held_out][: tuning.MAX_HELD_OUT], prints[~is_held_out]
    )
    held_out, width = values[is_held_out][: tuning.MAX_HELD_OUT], len(columns)
    if choice.name != "adaptive":
        tables = [chosen_map(variable, held_out, choice, n_components)]
        weights = [1.0] + [0.0] * width
    elif width > 1 and len(held_out) >= tuning.MIN_HELD_OUT:
        tables = adaptive_maps(held_out, columns, choice.scale, n_components)
        weights = [1 / len(tables)] * len(tables) + [1 / width] * width
    elif width > 1:
        tables, weights = [], [1.0] * width
    else:
        tables, weights = [], [1 - tuning.DRIFT_FINE_WEIGHT, tuning.DRIFT_FINE_WEIGHT]
    tasks = [
        (feature_map, k < len(tables))
        for k, feature_map in enumerate(_maps(columns, tables))
    ]
    shared = values, units, is_held_out
    summaries = list(map_batches(_summarise, tasks, *shared, label="kernels"))
    count = len(tables) or len(summaries)
    baselines = fit_baselines(summaries[:count], summaries[count:])
    relative = choice.scale
    if choice.name in ("auto", "rbf"):
        relative = BoundKernel(choice, variable).relative_bandwidth
    shares = np.divide(weights, sum(weights))
    return Reference(columns, tables, baselines, shares, own_prints, relative)


def compare_batch(
    reference: Reference, values: Array, units: Array | None
) -> BatchResult:
    """Each feature map's p-value for these complete rows, and Simes' test of all."""
    rows_for = _rows_for_maps(reference, values, units)
    results = [
        _compare_features(reference, k, feature_map, *rows_for[k])
        for k, feature_map in enumerate(reference.maps)
    ]
    statistics, pvalues, each_moments = map(list, zip(*results))
    # A few far values are a difference, but not a large one.
    for j, column in enumerate([] if reference.tolerance else reference.columns):
        k = len(reference.tables) + j
        outside = _chance_of(
            column.is_outside(values[:, j]), reference.baselines[k], units
        )
        pvalues[k] = min(pvalues[k], outside, key=lambda p: p.log)
    counted = np.flatnonzero(reference.shares)
    best, factor = deciding(
        [pvalues[k] for k in counted], "simes", reference.shares[counted]
    )
    pvalue = pvalues[counted[best]].times(factor)
    statistic = statistics[0]
    if len(counted) > 1:
        statistic = max(p.minus_log10 for p in pvalues)
    of_columns = pvalues[len(reference.tables) :][: len(reference.columns)]
    if len(of_columns) == 1:
        of_columns = [pvalue]
    # No column is named unless the batch as a whole has drifted.
    adjusted = adjust(np.array([p.value for p in of_columns]), "holm")
    ranking = np.argsort([p.log for p in of_columns], kind="stable")
    adjusted = np.maximum(adjusted, pvalue.value)
    return BatchResult(statistic, pvalue, adjusted, ranking, each_moments)


def _rows_for_maps(
    reference: Reference, values: Array, units: Array | None
) -> list[tuple[Array, Array | None]]:
    """The features of a table suit the rows that they were made from better than any
    new ones. So if a batch repeats those rows, they are left out of that comparison.
    """
    prints, firsts = np.unique(_fingerprints(values), return_index=True)
    is_new = np.ones(len(values), dtype=bool)
    is_new[firsts[np.isin(prints, reference.held_out)]] = False
    new = values[is_new], None if units is None else units[is_new]
    n_tables, n_maps = len(reference.tables), len(reference.baselines)
    return [new] * n_tables + [(values, units)] * (n_maps - n_tables)


def gap_intervals(
    reference: Reference,
    result: BatchResult,
    values: Array,
    units: Array | None,
    maps: Sequence[int],
    alpha: float,
) -> list[Interval]:
    """For the squared gap of the batch behind the result, under each of these maps."""
    rows_for, intervals = _rows_for_maps(reference, values, units), []
    feature_maps = reference.maps
    for k in maps:
        (rows, of_rows), batch = rows_for[k], result.moments[k]
        read, sizes = partial(_read, feature_maps[k], rows), _unit_sizes(of_rows)
        intervals.append(
            (0.0, math.inf)
            if batch is None
            else gap_interval(reference.baselines[k], batch, read, sizes, alpha)
        )
    return intervals


def compare_window(
    rows: slice, reference: Reference, values: Array, units: Array | None, kept: Array
) -> BatchResult:
    """The same for those of the rows that are ``kept``, which may be none."""
    is_kept = kept[rows]
    if not is_kept.any():
        width = values.shape[1]
        nothing = [None] * len(reference.baselines)
        return BatchResult(0.0, PValue(1.0), np.ones(width), np.arange(width), nothing)
    return compare_batch(
        reference,
        values[rows][is_kept],
        None if units is None else units[rows][is_kept],
    )


def _compare_features(
    reference: Reference, k: int, feature_map: Map, values: Array, units: Array | None
) -> tuple[float, PValue, Moments | None]:
    baseline, allowed = reference.baselines[k], reference.allowed_gap(k)
    if not len(values) or allowed == math.inf:
        return 0.0, PValue(1.0), None
    batch = moments(partial(_read, feature_map, values), len(values), baseline.mean)
    if allowed:
        shift, size = reference.shifts_of(k, batch, values)
        allowed *= shift / size if size > reference.tolerance else 1
    return *batch_pvalue(baseline, batch, _unit_sizes(units), allowed), batch


def _unit_sizes(units: Array | None) -> Array | None:
    return None if units is None else np.unique(units, return_counts=True)[1]


def _chance_of(is_outside: Array, baseline: Baseline, units: Array | None) -> PValue:
    """(m / (m + n))^k / OUT_OF_RANGE_WEIGHT: the chance that all k of these rows, or
    their units, fall in the batch of m and none in the reference of n. A bounded kernel
    hardly notices a few of them.
    """
    count = is_outside.sum() if units is None else len(np.unique(units[is_outside]))
    if baseline.clustering > 1:  # A run as long as the reference's is one event.
        n_runs = np.count_nonzero(np.diff(is_outside * 1, prepend=0) > 0)
        count = max(n_runs, count / baseline.clustering)
    fraction = len(is_outside) / (len(is_outside) + baseline.n)
    return PValue(1 / tuning.OUT_OF_RANGE_WEIGHT, float(count * np.log(fraction)))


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
        maps.append(partial(_of_column, columns[0], 0, tuning.DRIFT_FINE_BANDWIDTH))
    return maps


def _of_column(column: ColumnMap, j: int, bandwidth: float, values: Array) -> Array:
    return column.features(values[:, j], bandwidth)


def _read(feature_map: Map, values: Array, rows: slice) -> Array:
    return feature_map(values[rows])


def _held_out(n: int, units: Array | None) -> Array:
    """Whether each row is kept for the landmarks: the first rows, or whole units."""
    count = min(max(int(tuning.HELD_OUT_FRACTION * n), 1), tuning.MAX_HELD_OUT)
    if units is None:
        return np.arange(n) < count
    sizes = np.bincount(units)
    order = np.random.default_rng(0).permutation(len(sizes))
    n_units = min(np.searchsorted(sizes[order].cumsum(), count) + 1, len(sizes) - 2)
    return np.isin(units, order[:n_units])


def _summarise(
    task: tuple[Map, bool], values: Array, units: Array | None, is_held_out: Array
) -> FeatureSummary:
    feature_map, has_landmarks = task
    if has_landmarks and units is None:
        values = values[is_held_out.sum() :]
    elif has_landmarks and units is not None:
        values = values[~is_held_out]
        units = renumbered(units[~is_held_out])
    return summarise_features(
        partial(_read, feature_map, values), len(values), tuning.MAX_COSINES, units
    )
