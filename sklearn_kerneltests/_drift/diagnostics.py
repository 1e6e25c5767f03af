"""Checks of a reference, and warnings for when a batch's p-value may mislead."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft

from .._constants import thresholds
from .._data.layout import Layout, most_missing
from .._data.time_index import time_indexes
from .._data.variable import Variable
from .._kernels.bound_kernel import BoundKernel
from .._kernels.parameters import KernelChoice
from .._kernels.scaling import scaled_columns
from .._pipeline.diagnostics.panel import panel_in_index
from .._pipeline.diagnostics.stationarity import has_level_change, has_trend
from .._report.words import joined
from .._statistics.rare_events import is_sparse
from .._time_series.autocorrelation import autocorrelation_time, cosine_power
from .._utils.arrays import Array
from .._utils.validation import warn
from ..exceptions import (
    KernelTestWarning,
    NonStationarityWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)
from .null import Baseline
from .reference import BatchResult, Reference, compare_batch

FEWEST_ROWS, _FEWEST_UNITS = 8, 3


def diagnose_reference(variable: Variable, layout: Layout) -> None:
    """Warn of whatever makes the reference a poor guide to later rows."""
    if layout.units is not None:
        found = [_check_units(layout)]
    else:
        found = [_check_index(layout), _check_columns(variable)]
    for warning in filter(None, found):
        warn(str(warning), type(warning))


def _check_units(layout: Layout) -> Warning | None:
    if layout.n_units >= thresholds.REFERENCE_UNITS:
        return None
    return ResolutionWarning(
        f"The reference has {layout.n_units} units, too few to show how much units "
        f"differ. Use at least {thresholds.REFERENCE_UNITS}, or fit a detector to "
        "each, without groups."
    )


def _check_index(layout: Layout) -> Warning | None:
    sign = panel_in_index(layout)
    if sign is not None:
        return SerialDependenceWarning(
            f"The reference looks like a panel of several units: {sign}. Pass each "
            "row's subject or store as groups=, or fit a detector to each. If the rows "
            "are separate events, such as orders, drop the index with reset_index."
        )
    for _, index in time_indexes(layout):
        if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
            return SerialDependenceWarning(
                "By its index, the reference is not in time order. That hides its "
                "autocorrelation, so batches in time order will raise false alarms. "
                "Use sort_index()."
            )
    return None


def _check_columns(variable: Variable) -> Warning | None:
    n = len(variable)
    if n < thresholds.SHORT_SERIES:
        return SerialDependenceWarning(
            f"A reference of {n} rows is too short to show their autocorrelation, "
            "so the p-values may be far off. Use a longer one."
        )
    drifting, counts, rows = [], {}, slice(0, n)
    for j in np.flatnonzero(variable.varies).tolist():
        name = f"column {variable.columns[j]!r}"
        kernel = BoundKernel(KernelChoice(), variable.column(j)).build_default()
        powers = [cosine_power(kernel, rows), *_power_of_values(variable.column(j))]
        if any(has_trend(power) or has_level_change(power) for power in powers):
            drifting.append(name)
        # A fast cycle's autocorrelation never fades, but the reference has many turns.
        elif powers[0][1:9].sum() > thresholds.REFERENCE_SLOW_VARIANCE:
            count = n / autocorrelation_time(kernel, rows)
            if count < thresholds.REFERENCE_EFFECTIVE_ROWS:
                counts[name] = count
    if drifting:
        return NonStationarityWarning(
            f"The reference itself drifts, in {joined(drifting)}, or is too short for "
            "how slowly it varies. The detector will take such drift for chance, so it "
            "can miss a large change, and may yet raise false alarms. Drop ids and "
            "counters. For a season, subtract the reference's mean for each month or "
            "weekday. Otherwise use a longer reference, or monitor differences."
        )
    if counts:
        return SerialDependenceWarning(
            f"The reference is short for its autocorrelation: {joined(counts)} holds "
            f"only about {min(counts.values()):.0f} independent observations, so the "
            "p-values may be far off. Use a longer reference, or monitor differences."
        )
    return None


def _power_of_values(column: Variable) -> list[Array]:
    """For numbers, the fraction of their own variance in each cosine. A change of level
    shows better there than in the kernel, which sees a change of spread too.
    """
    numbers = [
        v.values[:, 0] for v in scaled_columns(column).values() if not v.is_label[0]
    ]
    powers = [np.square(fft.dct(x - x.mean(), norm="ortho")) for x in numbers]
    return [power / power.sum() for power in powers]


def check_reference(layout: Layout, whole: Variable) -> None:
    """``layout`` is that of the complete rows of ``whole``."""
    if layout.n_rows < FEWEST_ROWS:
        raise ValueError(
            f"Only {layout.n_rows} rows of X have no missing value, and a reference "
            f"needs at least {FEWEST_ROWS}.{most_missing([whole])} Drop the columns "
            "that are mostly missing."
        )
    if layout.units is not None and layout.n_units < _FEWEST_UNITS:
        raise ValueError(
            f"groups has {layout.n_units} unit(s), and it takes at least "
            f"{_FEWEST_UNITS} to show how much units differ. Fit a detector to each, "
            "without groups."
        )


def check_missing(
    values: Array, kept: Array, windows: list[slice], usual: float, columns: list
) -> None:
    """Warn of windows that keep no row, or far less than the usual share of them."""

    def is_thin(is_kept: Array) -> bool:
        expected = usual * len(is_kept)
        spread = (usual * (1 - usual) * len(is_kept)) ** 0.5
        allowed = max(thresholds.MAX_MISSING_EXCESS * len(is_kept), 4 * spread)
        least = max(expected / 2, expected - allowed)
        return not is_kept.any() or is_kept.sum() < min(least, expected - 5)

    thin = [rows for rows in windows if is_thin(kept[rows])]
    if not thin:
        return
    counts = np.isnan(values[thin[0]]).sum(axis=0)
    where = f"column {columns[counts.argmax()]!r}" if counts.any() else "groups"
    which = f"{len(thin)} of the windows, first the one from row {thin[0].start},"
    warn(
        f"In {which if len(windows) > 1 else 'this batch,'} far more rows have a "
        f"missing value than in the reference, most of all in {where}. That is a "
        "change in itself. Those rows were left out, so the p-value does not show it.",
        KernelTestWarning,
    )


def check_rest(result: BatchResult, start: int, level: float) -> None:
    """Warn if the rows that fill no window have drifted."""
    if result.pvalue.value <= level:
        warn(
            f"The last rows, from row {start} on, have drifted, but fill no window and "
            "so are not in the scan. Call test on them.",
            KernelTestWarning,
        )


def check_episodes(
    reference: Reference,
    values: Array,
    units: Array | None,
    drifted: Iterable[Array],
    columns: Sequence,
    level: float,
) -> None:
    """Warn if a batch would not have drifted, had each run of events been one row.

    ``drifted`` has the rows of each batch that drifted at this level. A usual run and a
    new kind of episode then look alike, and only the user can tell them apart. With
    ``units``, the events of one unit are a run.
    """
    runs = [_runs(reference.baseline_of(j)) for j in range(len(columns))]
    with_few_runs = [j for j, k in enumerate(runs) if k < thresholds.MIN_REFERENCE_RUNS]
    if not with_few_runs:
        return
    for rows in drifted:
        batch, own_units = values[rows], None if units is None else units[rows]
        repeats = {
            j: _repeats(reference, j, batch[:, j], own_units) for j in with_few_runs
        }
        kept = ~np.any(list(repeats.values()), axis=0)
        if kept.all():
            continue
        thinned = batch[kept], None if own_units is None else own_units[kept]
        if compare_batch(reference, *thinned).pvalue.value > level:
            names = [
                f"column {columns[j]!r}" for j in with_few_runs if repeats[j].any()
            ]
            warn(
                f"The drift rests on a few runs of rare events in {joined(names)}. The "
                "reference has too few such events to show whether they usually come "
                "in runs. If they do, this may be chance: fit on a reference that is "
                "long enough to hold several.",
                SerialDependenceWarning,
            )
            return


def _runs(baseline: Baseline) -> float:
    """About how many runs of events the reference has. For the squared distances d of
    the features from their mean, sum(d)^2 / sum(d^2) rows carry the variance.
    """
    if not baseline.fourth:
        return 0.0
    return baseline.n * baseline.second**2 / baseline.fourth / baseline.clustering


def _repeats(reference: Reference, j: int, values: Array, units: Array | None) -> Array:
    """Whether each row of column j is a rare event, and not the first of its run."""
    gaps = reference.columns[j].features(values) - reference.baseline_of(j).mean
    distances = np.square(gaps).sum(axis=1)
    is_event = (distances > distances.mean()) & is_sparse(distances)
    runs = np.cumsum(~is_event) if units is None else units
    events = np.flatnonzero(is_event)
    is_event[events[np.unique(runs[events], return_index=True)[1]]] = False
    return np.asarray(is_event)
