"""From the rows of a reference to its feature maps, and the null of each."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._data.variable import Variable
from .._kernels.bound_kernel import BoundKernel
from .._kernels.parameters import KernelChoice
from .._pipeline.parts import MIN_REFERENCE_ROWS, MISSING_WEIGHT
from .._statistics.missing_shares import run_inflation
from .._time.seasons import MOVED_SEASON_WEIGHT, WaveBasis
from .._time.spectrum import MAX_COSINES
from .._utils.arrays import Array, renumbered
from .._utils.parallel import map_batches
from .feature_summary import (
    FeatureSummary,
    Read,
    beside_waves,
    held_if_short,
    moments,
    summarise_features,
    unit_sums,
)
from .features import ColumnMap, TableMap, adaptive_maps, chosen_map
from .null import DRIFT_AXES, fit_baselines
from .reference import Reference, feature_maps, less_offsets, reader
from .rows import Map, Rows, Sample, fingerprints
from .seasons import (
    HELD_OUT_FRACTION,
    MAX_HELD_OUT,
    MIN_HELD_OUT,
    FeatureSeason,
    ReferenceSeason,
)

#: at this weight of alpha.
DRIFT_FINE_WEIGHT = 0.25

#: It takes so many to show how much units differ.
FEWEST_UNITS = 3


class Training(NamedTuple):
    rows: Rows
    #: Their values as if each had been new to the fit of the season, if there is one.
    variable: Variable
    season: ReferenceSeason | None


def are_enough(kept: Array, units: Array | None) -> bool:
    """Whether those rows can be a reference."""
    has_units = units is None or len(np.unique(units[kept])) >= FEWEST_UNITS
    return bool(has_units and np.count_nonzero(kept) >= MIN_REFERENCE_ROWS)


def fit_reference(
    training: Training, choice: KernelChoice, n_components: int, *, with_gaps: bool
) -> Reference:
    rows, variable, season = training
    by_column, width = choice.name == "adaptive", len(variable.columns)
    have = [rows.have(j if by_column else None) for j in range(width)]
    untested = [j for j in range(width) if not are_enough(have[j], rows.units)]
    columns = [
        ColumnMap(constant=0.0)
        if j in untested
        else ColumnMap.of(_only(variable.column(j), have[j]))
        for j in range(width)
    ]
    for j, found in enumerate(season.columns if season else ()):
        columns[j] = replace(columns[j], keeps_season=found.is_kept_by_values)
    is_held_out = _held_out(rows)
    firsts = np.flatnonzero(is_held_out)[:MAX_HELD_OUT]
    tables, weights = _tables(training, firsts, columns, choice, n_components)
    modulated = _modulated(feature_maps(columns, tables, with_gaps), season, untested)
    extras = [
        weight / count
        for weight, count in [
            (MISSING_WEIGHT, width * with_gaps),
            (MOVED_SEASON_WEIGHT, len(modulated)),
        ]
        for _ in range(count)
    ]
    shares = np.append(np.divide(weights, sum(weights)) * (1 - sum(extras)), extras)
    prints = fingerprints(rows.raw)
    relative = choice.scale
    if choice.name in ("auto", "rbf"):
        complete = _only(variable, rows.is_complete)
        relative = BoundKernel(choice, complete).relative_bandwidth
    reference = Reference(
        columns=columns,
        tables=tables,
        baselines=[],
        shares=shares,
        held_out=np.setdiff1d(prints[firsts], prints[~is_held_out]),
        relative_bandwidth=relative,
        by_column=by_column,
        untested=untested,
        gap_runs=run_inflation([rows.is_missing]) if with_gaps else None,
        modulated=modulated,
    )
    shared = reference, training, is_held_out
    each = map_batches(_summarise, reference.maps, *shared, label="kernels")
    summaries, seasons, offsets = map(list, zip(*each))
    count = len(tables) or len(summaries) - len(extras)
    baselines = fit_baselines(summaries[:count], summaries[count:])
    seasons, offsets = seasons * bool(season), offsets * (rows.known is not None)
    return replace(reference, baselines=baselines, seasons=seasons, offsets=offsets)


def _modulated(
    maps: list[Map], season: ReferenceSeason | None, untested: list[int]
) -> list[int]:
    """For each column, and its gaps, whose season only the features lose: its map."""
    found: dict[tuple[int, bool], int] = {}
    for k, (_, j, is_of_gaps, _) in enumerate(maps):
        if season is None or j is None or (j in untested and not is_of_gaps):
            continue
        if (season.gaps if is_of_gaps else season.columns)[j].is_kept_by_values:
            found.setdefault((j, is_of_gaps), k)
    return list(found.values())


def _only(variable: Variable, kept: Array) -> Variable:
    return variable if kept.all() else variable.take(kept)


def _held_out(rows: Rows) -> Array:
    """Whether each row is kept for the landmarks: the first of the complete rows, or
    whole units.
    """
    complete = rows.is_complete
    if not are_enough(complete, rows.units):
        return np.zeros(len(rows), dtype=bool)
    count = min(int(HELD_OUT_FRACTION * complete.sum()), MAX_HELD_OUT)
    if rows.units is None:
        return np.asarray(complete & (complete.cumsum() <= count))
    units, sizes = np.unique(rows.units[complete], return_counts=True)
    order = np.random.default_rng(0).permutation(len(sizes))
    n_units = min(np.searchsorted(sizes[order].cumsum(), count) + 1, len(sizes) - 2)
    return np.asarray(complete & np.isin(rows.units, units[order[:n_units]]))


def _tables(
    training: Training,
    held_out: Array,
    columns: list[ColumnMap],
    choice: KernelChoice,
    count: int,
) -> tuple[list[TableMap], list[float]]:
    """The maps of all the columns together, from the rows ``held_out``; and the weights
    of alpha for those and for the columns' own.
    """
    rows, variable, _ = training
    width, points = len(columns), variable.values[held_out]
    count = min(count, int(rows.is_complete.sum()))
    if choice.name != "adaptive":
        table = chosen_map(_only(variable, rows.is_complete), points, choice, count)
        return [table], [1.0] + [0.0] * width
    if width == 1:
        return [], [1 - DRIFT_FINE_WEIGHT, DRIFT_FINE_WEIGHT]
    if len(points) < MIN_HELD_OUT:
        return [], [1.0] * width
    tables = adaptive_maps(points, columns, choice.scale, count)
    # They see only the complete rows, and so deserve only that share of their weight.
    share = rows.is_complete.sum() / np.count_nonzero(~rows.is_missing.all(axis=1))
    return tables, [float(share) / len(tables)] * len(tables) + [1 / width] * width


def _summarise(
    feature_map: Map, reference: Reference, training: Training, is_held_out: Array
) -> tuple[FeatureSummary, FeatureSeason | None, Array | None]:
    rows, variable, season = training
    kept = reference.rows_for(feature_map, rows)
    if feature_map.column is None:
        kept = kept & ~is_held_out
    if not kept.any():  # It is never tested, so any constant will do.
        n = MIN_REFERENCE_ROWS
        units = None if rows.units is None else np.arange(n)
        return summarise_features(np.ones((n, 1)).__getitem__, n, units), None, None
    sample = feature_map.sample(rows, kept)
    n, terms = len(sample.inputs), sample.terms
    units = None if sample.units is None else renumbered(sample.units)
    read = reader(feature_map, None, sample)
    if feature_map.is_of_gaps and units is None and not sample.inputs.any():
        # A constant is summarised by as many rows as there are cosines.
        few = min(n, MAX_COSINES)
        return replace(summarise_features(read, few, None), n=n), None, None
    read = held_if_short(read, n)
    harmonics = season.harmonics_for(feature_map) if season else np.empty(0)
    of_features = None
    if terms is not None and len(harmonics):
        is_modulated = feature_map.source is not None
        of_features = FeatureSeason.of(
            read, terms, harmonics, is_modulated=is_modulated
        )
        read = held_if_short(partial(of_features.residuals, read, terms), n)
    offsets = _offsets(read, sample, rows)
    residuals = less_offsets(read, sample, offsets)
    summary = replace(
        summarise_features(residuals, n, units), adjacency=sample.adjacency
    )
    if terms is None or of_features is None:
        return summary, None, offsets
    if units is None:
        basis = WaveBasis(**of_features.basis)
        summary = beside_waves(summary, lambda at: basis.at(terms.take(at)))
    j = feature_map.column
    is_kept = j is not None and (
        feature_map.is_of_gaps or reference.columns[j].keeps_season
    )
    of_features = of_features.with_spread(
        residuals, terms, summary.mean, n_axes=DRIFT_AXES * is_kept
    )
    if feature_map.is_extra:
        return summary, of_features, offsets
    # New rows lie further from the season than those that it was fitted to.
    as_new = feature_map.sample(replace(rows, values=variable.values), kept)
    change = moments(reader(feature_map, None, as_new), n, summary.mean).first
    return replace(summary, mean=summary.mean + change), of_features, offsets


def _offsets(read: Read, sample: Sample, rows: Rows) -> Array | None:
    """Each known unit's mean features, less those of all; 0 if it has no rows here."""
    if sample.known is None or rows.known is None:
        return None
    sizes = np.bincount(sample.known, minlength=rows.known.max() + 1)[:, None]
    sums = unit_sums(read, sample.known, len(sizes))
    return np.asarray((sums - sizes * sums.sum(axis=0) / sizes.sum()) / sizes.clip(1))
