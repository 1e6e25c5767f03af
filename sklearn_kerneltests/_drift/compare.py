"""The test of a batch: each feature map's p-value, and one for them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._nulls.distributions import PValue
from .._nulls.multiple_testing import adjust, deciding
from .._statistics.missing_shares import log_pvalue_of_shares
from .._utils.arrays import Array, Index
from .feature_summary import BLOCK, Moments, Timing, moments
from .null import Baseline, batch_pvalue
from .reference import Reference
from .rows import Rows, Sample, fingerprints

#: Such values get this weight of their column's alpha, on top of it.
OUT_OF_RANGE_WEIGHT = 0.2


class BatchResult(NamedTuple):
    statistic: float
    pvalue: PValue
    #: Each column's p-value, corrected; and the columns from the strongest on.
    column_pvalues: Array
    ranking: Array
    #: For each of the reference's maps, the moments of the features; None if no row was
    #: left for it.
    moments: Sequence[Moments | None]


def samples_of(reference: Reference, rows: Rows) -> list[Sample]:
    """One for each map.

    The features of a table suit the rows that they were made from better than any new
    ones. So if a batch repeats those rows, they are left out of that comparison.
    """
    is_new = rows.is_complete
    if reference.tables:
        prints = fingerprints(rows.raw)
        repeats = np.flatnonzero(np.isin(prints, reference.held_out))
        if len(repeats):
            is_new = is_new.copy()
            is_new[repeats[np.unique(prints[repeats], return_index=True)[1]]] = False
    samples = []
    for k, of in enumerate(reference.maps):
        if reference.has_no_gaps(k, rows):
            samples.append(Sample(np.empty(0), None, None))
            continue
        kept = is_new if of.column is None else reference.rows_for(of, rows)
        sample = of.sample(rows, kept)
        if 0 < len(sample.inputs) <= BLOCK and k in reference.measured:
            sample = sample._replace(held=reference.reader(k, sample)(slice(None)))
        samples.append(sample)
    return samples


def compare_window(window: Index, reference: Reference, rows: Rows) -> BatchResult:
    """For some of the rows, which may be none."""
    return compare_batch(reference, samples_of(reference, rows.take(window)))


def compare_batch(reference: Reference, samples: Sequence[Sample]) -> BatchResult:
    """Each feature map's p-value, and Simes' test of all."""
    results = [_compare(reference, k, sample) for k, sample in enumerate(samples)]
    statistics, pvalues, each_moments = map(list, zip(*results))
    shares = _shares(reference, samples)
    counted = np.flatnonzero(shares).tolist()
    best, factor = deciding([pvalues[k] for k in counted], "simes", shares[counted])
    pvalue = pvalues[counted[best]].times(factor)
    statistic = statistics[0]
    if reference.choice.name == "adaptive":
        statistic = max(p.minus_log10 for p in pvalues)
    width = len(reference.columns)
    of_columns = pvalues[len(reference.tables) :][:width]
    if extras := [k for k in counted if reference.maps[k].is_extra]:
        of_columns = _with_extras(reference, of_columns, pvalues, extras, shares)
    if width == 1:
        of_columns = [pvalue]
    # No column is named unless the batch as a whole has drifted.
    adjusted = adjust(np.array([p.value for p in of_columns]), "holm")
    ranking = np.argsort([p.log for p in of_columns], kind="stable")
    adjusted = np.maximum(adjusted, pvalue.value)
    return BatchResult(statistic, pvalue, adjusted, ranking, each_moments)


def _shares(reference: Reference, samples: Sequence[Sample]) -> Array:
    """Each map's weight of alpha. A map of gaps that has nothing to compare leaves its
    own to the maps of the values.
    """
    is_idle = [
        m.is_of_gaps and not len(s.inputs) for m, s in zip(reference.maps, samples)
    ]
    shares = np.where(is_idle, 0, reference.shares)
    of_values = shares[: sum(not of.is_extra for of in reference.maps)]
    of_values *= 1 + reference.shares[is_idle].sum() / of_values.sum()
    return shares


def _with_extras(
    reference: Reference,
    of_values: list[PValue],
    pvalues: list[PValue],
    extras: list[int],
    shares: Array,
) -> list[PValue]:
    """Each column's p-value, by Bonferroni's rule over its values and extra maps."""
    rest, found = 1 - shares[extras].sum(), []
    for j, pvalue in enumerate(of_values):
        own = [k for k in extras if reference.maps[k].column == j]
        weights = np.array([rest / len(of_values), *shares[own]])
        each = [pvalue, *(pvalues[k] for k in own)]
        weighted = map(PValue.times, each, weights.sum() / weights)
        found.append(min(weighted, key=lambda p: p.log))
    return found


def _compare(
    reference: Reference, k: int, sample: Sample
) -> tuple[float, PValue, Moments | None]:
    baseline, allowed = reference.baselines[k], reference.allowed_gap(k)
    if not len(sample.inputs) or allowed == math.inf:
        return 0.0, PValue(1.0), None
    batch = moments(reference.reader(k, sample), len(sample.inputs), baseline.mean)
    batch = batch._replace(timing=_timing(reference, k, sample))
    if allowed:
        shift, size = reference.shifts_of(k, batch, sample)
        allowed *= shift / size if size > reference.tolerance else 1
    statistic, pvalue = batch_pvalue(baseline, batch, sample.unit_sizes, allowed)
    _, j, is_of_gaps, source = reference.maps[k]
    if j is None or source is not None:
        return statistic, pvalue, batch
    if is_of_gaps and sample.units is None:
        pvalue = max(pvalue, _chance_of_gaps(reference, k, sample), key=lambda p: p.log)
    # A few far values are a difference, but not a large one.
    if k == len(reference.tables) + j and not reference.tolerance:
        is_outside = reference.columns[j].is_outside(sample.inputs)
        if is_outside.any():
            outside = _chance_of(is_outside, baseline, sample.units)
            pvalue = min(pvalue, outside, key=lambda p: p.log)
    return statistic, pvalue, batch


def _timing(reference: Reference, k: int, sample: Sample) -> Timing:
    season, usual = reference.season_of(k), reference.baselines[k].adjacency
    timing = season.timing(sample.terms) if season and sample.terms else Timing()
    if sample.adjacency <= usual:
        return timing
    return timing._replace(
        density=sample.adjacency / max(usual, 1 / len(sample.inputs))
    )


def _chance_of_gaps(reference: Reference, k: int, sample: Sample) -> PValue:
    """By the lengths of the reference's gaps, of which a spectrum sees little if they
    are few. The features' mean is the share of each label, so its second is the gaps'.
    """
    assert reference.gap_runs is not None
    baseline, m = reference.baselines[k], len(sample.inputs)
    batch = reference.reader(k, sample)(slice(None))[:, 1].mean()
    sizes = np.array([baseline.n, m])
    counts = np.clip([baseline.mean[1], batch], 0, 1) * sizes
    inflation = min(float(reference.gap_runs[reference.maps[k].column]), m)
    return PValue(1.0, log_pvalue_of_shares(counts, sizes, inflation))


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
    return PValue(1 / OUT_OF_RANGE_WEIGHT, float(count * np.log(fraction)))
