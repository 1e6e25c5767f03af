"""A batch's effect size and its interval, and what a summary says of them."""

import math
from collections.abc import Sequence

from .._estimators.summaries import MMD_EFFECT, ONE_KERNEL
from .._report.record import MEAN_COLUMN, WORST_COLUMN, Record
from .._statistics.effects import LARGEST_MMD, Interval, around
from .._statistics.shift_size import as_bound
from .compare import BatchResult
from .feature_summary import Moments
from .gaps import Gap, gap_interval
from .reference import Reference
from .rows import Sample


def measure_batch(
    reference: Reference, result: BatchResult, samples: Sequence[Sample], record: Record
) -> tuple[float | None, Interval | None]:
    """Squared MMD under the first of the maps, and its interval; the rest goes into the
    record. There is none if that map is of one column among several, as with a very
    short reference, or if the batch only repeats the rows that it was made from.
    """
    batch, width = result.moments[0], len(reference.columns)
    if batch is None or (width > 1 and not reference.tables):
        return None, None
    maps = reference.measured if reference.tolerance else [0]
    maps = [k for k in maps if result.moments[k] or not reference.maps[k].is_of_gaps]
    bounds = [
        _gap_interval(reference, k, result, samples[k], record.level) for k in maps
    ]
    name = reference.choice.name
    is_adaptive = name == "adaptive"
    has_scale = is_adaptive or (
        name in ("auto", "rbf") and reference.relative_bandwidth
    )
    if reference.tolerance:
        shifts = [
            _largest_shift(reference, k, high, result.moments[k], samples[k])
            for k, (_, high) in zip(maps, bounds)
        ]
        record.largest_shift = as_bound(max(shifts[bool(reference.tables) :]))
        record.shift_of = WORST_COLUMN * (width > 1)
    elif has_scale and (width == 1 or is_adaptive):  # Else they have their own units.
        record.largest_shift = as_bound(reference.scale_of(0).shift(bounds[0][1]))
        if reference.is_made_for_shifts(0):
            record.seen_shift = reference.shift_of(0, batch)
        record.shift_of = MEAN_COLUMN * (width > 1)

    scale, gap = reference.scale_of(0), Gap.of(reference.baselines[0], batch)
    record.effect_name, record.effect_of = MMD_EFFECT, ONE_KERNEL * is_adaptive
    widening = 1 / reference.independent_share
    record.effect_by_memory = scale.mmd(gap.bias * (widening - 1))
    size, (low, high) = scale.mmd(gap.squared), map(scale.mmd, bounds[0])
    if reference.is_bounded:
        # The scale of one column ends at the largest shift, which is then no bound.
        is_beyond = width == 1 and is_adaptive and high >= scale.mmd(math.inf)
        high = LARGEST_MMD if is_beyond else min(high, LARGEST_MMD)
    return size, around(size, (low, high), result.pvalue.value <= record.level)


def _gap_interval(
    reference: Reference, k: int, result: BatchResult, sample: Sample, alpha: float
) -> Interval:
    """For the squared gap under map k."""
    if (batch := result.moments[k]) is None:
        return 0.0, math.inf
    read = reference.reader(k, sample)
    return gap_interval(reference.baselines[k], batch, read, sample.unit_sizes, alpha)


def _largest_shift(
    reference: Reference, k: int, high: float, batch: Moments | None, sample: Sample
) -> float:
    """From the high end of map k's squared gap, and what it misses of the size."""
    if batch is None:
        return math.inf
    shift, size = reference.shifts_of(k, batch, sample)
    return reference.scale_of(k).shift(high) + size - shift
