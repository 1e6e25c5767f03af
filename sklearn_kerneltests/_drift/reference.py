"""A fitted reference: its feature maps, the null of each, and their scales."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .._kernels.bound_kernel import BOUNDED
from .._kernels.parameters import KernelChoice
from .._statistics.profiles import Profile, size_of_change
from .._statistics.shift_size import (
    PooledShiftScale,
    ShiftScale,
    normal_median_distance,
)
from .._utils.arrays import Array, lazy
from .feature_summary import Moments, Read
from .features import ColumnMap, TableMap
from .gaps import GapScale, NumberGapScale
from .null import Baseline, independent_share
from .rows import Map, Rows, Sample
from .seasons import FeatureSeason

#: A lone column also gets this narrow bandwidth, in standard deviations,
DRIFT_FINE_BANDWIDTH = 0.25

_OF_GAPS = ColumnMap(n_labels=2, is_complete=True)


@dataclass(frozen=True, eq=False)
class Reference:
    """The names of the fields are stored. Those with a default came after 0.2.0."""

    columns: list[ColumnMap]
    tables: list[TableMap]
    #: For each of ``maps``, its null and weight of alpha.
    baselines: list[Baseline]
    shares: Array
    #: The fingerprints of the rows that only the held-out part has.
    held_out: Array
    #: The first table's bandwidth over its median distance.
    relative_bandwidth: float | None = None
    #: Whether each column is tested on the rows that it has, and not the complete ones;
    #: and the columns that had too few.
    by_column: bool = False
    untested: list[int] = field(default_factory=list)
    #: If the shares of missing values are tested: each column's ``run_inflation``.
    gap_runs: Array | None = None
    #: With a season, that of each map's features, or None if they have none.
    seasons: Sequence[FeatureSeason | None] = ()
    #: The positions of the maps that are the ``source`` of another.
    modulated: list[int] = field(default_factory=list)
    #: If units are compared with themselves: for each map, how far each unit's mean
    #: features lie from those of all.
    offsets: Sequence[Array | None] = ()
    #: The detector stores these itself: its tolerance, and its profile of the rows.
    tolerance: float = 0.0
    profile: Profile | None = None

    @lazy
    def maps(self) -> list[Map]:
        maps = feature_maps(self.columns, self.tables, self.gap_runs is not None)
        return maps + [maps[k]._replace(source=k) for k in self.modulated]

    def rows_for(self, feature_map: Map, rows: Rows) -> Array:
        """Whether the map can take each row."""
        if feature_map.is_of_gaps:
            return rows.is_eligible
        if feature_map.column in self.untested:
            return np.zeros(len(rows), dtype=bool)
        return rows.have(feature_map.column if self.by_column else None)

    def has_no_gaps(self, k: int, rows: Rows) -> bool:
        """Whether map k is of a column's gaps, and neither these rows nor the reference
        have any. The second of its features marks a gap.
        """
        _, j, is_of_gaps, source = self.maps[k]
        if not is_of_gaps or source is not None or self.baselines[k].mean[1]:
            return False
        return rows.are_all_complete or not rows.is_missing[:, j].any()

    def used(self, rows: Rows) -> Array:
        """Whether any map can."""
        if rows.are_all_complete:
            return rows.is_complete
        return np.asarray(np.any([self.rows_for(m, rows) for m in self.maps], axis=0))

    def season_of(self, k: int) -> FeatureSeason | None:
        return self.seasons[k] if self.seasons else None

    def reader(self, k: int, sample: Sample) -> Read:
        if sample.held is not None:
            return sample.held.__getitem__
        read = reader(self.maps[k], self.season_of(k), sample)
        return less_offsets(read, sample, self.offsets[k] if self.offsets else None)

    @property
    def independent_share(self) -> float:
        """The independent rows that a row is worth, under the first of the maps."""
        return independent_share(self.baselines[0])

    def baseline_of(self, column: int) -> Baseline:
        return self.baselines[len(self.tables) + column]

    @lazy
    def choice(self) -> KernelChoice:
        """The kernel that it was fitted with, by its kind alone."""
        is_adaptive = self.shares.all()
        return KernelChoice("adaptive" if is_adaptive else self.tables[0].kernel)

    @property
    def is_bounded(self) -> bool:
        """Whether the first of the maps has a kernel between 0 and 1."""
        return self.choice.name in BOUNDED

    def scale_of(self, k: int) -> GapScale:
        """For one of the maps that are ``measured``."""
        _, j, is_of_gaps, source = self.maps[k]
        if source is not None:
            return self.scale_of(source)
        if j is None and self.tables[0].bandwidth is not None:
            count = max(sum(column.constant is None for column in self.columns), 1)
            bandwidth = (self.relative_bandwidth or 1.0) * normal_median_distance(count)
            return GapScale(ShiftScale(bandwidth, count))
        if j is not None and not is_of_gaps and self.columns[j].scale is not None:
            return NumberGapScale()
        # Labels are unit vectors, so that is the chance of two rows having one label.
        mean = self.baselines[k].mean
        return GapScale(PooledShiftScale(alike=float(mean @ mean) or 1.0))

    def shift_of(self, k: int, batch: Moments) -> float:
        return self.scale_of(k).shift(float(batch.first @ batch.first))

    def is_made_for_shifts(self, k: int) -> bool:
        """Whether it is the map of one column of numbers, that a profile can check."""
        j = self.maps[k].column
        is_of_numbers = isinstance(self.scale_of(k), NumberGapScale)
        return j is not None and is_of_numbers and not self.columns[j].keeps_season

    def shifts_of(self, k: int, batch: Moments, sample: Sample) -> tuple[float, float]:
        """The batch's gap under map k as a shift; and its size, if that is larger. A
        column's map is made for shifts, and sees less of a change of spread.
        """
        shift, j = self.shift_of(k, batch), self.maps[k].column
        if self.profile is None or j is None or not self.is_made_for_shifts(k):
            return shift, shift
        later = Profile.of(sample.inputs[:, None], [None]).column(0)
        return shift, max(size_of_change(self.profile.column(j), later), shift)

    @lazy
    def measured(self) -> list[int]:
        """The maps that have a scale. The others are there to magnify differences."""
        start = len(self.tables)
        extras = [k for k, of in enumerate(self.maps) if of.is_extra]
        return [*[0] * bool(start), *range(start, start + len(self.columns)), *extras]

    def allowed_gap(self, k: int) -> float:
        """The distance between mean features that the tolerance allows under map k."""
        if not self.tolerance:
            return 0.0
        if k not in self.measured:
            return math.inf
        return self.scale_of(k).squared_gap(self.tolerance) ** 0.5

    def state(self) -> dict[str, Any]:
        """As plain values, so that a pickle names no private class."""
        state = asdict(self)
        del state["tolerance"], state["profile"]
        return state

    @staticmethod
    def from_state(state: dict[str, Any], **others: Any) -> "Reference":
        parts: dict[str, Any] = {
            key: [fields and kind(**fields) for fields in state.get(key, ())]
            for key, kind in _PARTS.items()
        }
        return Reference(**{**state, **parts, **others})


_PARTS: dict[str, type] = {
    "columns": ColumnMap,
    "tables": TableMap,
    "baselines": Baseline,
    "seasons": FeatureSeason,
}


def feature_maps(
    columns: Sequence[ColumnMap], tables: Sequence[TableMap], with_gaps: bool
) -> list[Map]:
    """Those of all the columns together, then of each alone, then of their gaps."""
    maps = [Map(partial(table.features, columns=columns)) for table in tables]
    maps += [Map(column.features, j) for j, column in enumerate(columns)]
    if len(maps) == 1:
        fine = partial(columns[0].features, bandwidth=DRIFT_FINE_BANDWIDTH)
        maps.append(Map(fine, 0))
    of_gaps = range(len(columns) * with_gaps)
    return maps + [Map(_OF_GAPS.features, j, is_of_gaps=True) for j in of_gaps]


def reader(feature_map: Map, season: FeatureSeason | None, sample: Sample) -> Read:
    """It gives the features of some rows of the sample, less their season."""

    def read(rows: Any) -> Array:
        return feature_map.features(sample.inputs[rows])

    if season is None or sample.terms is None:
        return read
    return partial(season.residuals, read, sample.terms)


def less_offsets(read: Read, sample: Sample, offsets: Array | None) -> Read:
    """It gives the features less those of each row's known unit."""
    if offsets is None or (known := sample.known) is None:
        return read
    return lambda rows: read(rows) - offsets[known[rows]]
