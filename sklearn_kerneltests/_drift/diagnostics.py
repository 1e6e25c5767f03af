"""Checks of a reference, and warnings for when a batch's p-value may mislead."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft

from .._data.layout import Layout
from .._data.variable import Variable
from .._kernels.bound_kernel import BoundKernel
from .._kernels.parameters import KernelChoice
from .._kernels.scaling import scaled_columns
from .._pipeline.diagnostics.panel import panel_sign, panel_warning
from .._pipeline.diagnostics.stationarity import drifts
from .._report.words import joined
from .._statistics.products import is_sparse
from .._time.autocorrelation import autocorrelation_time, cosine_power
from .._time.table_season import SHORT_SERIES
from .._utils.arrays import Array
from .._utils.validation import warn
from ..exceptions import (
    NonStationarityWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)
from .compare import compare_window
from .null import Baseline
from .reading import Stream
from .reference import Reference
from .rows import Rows

#: Fewer units cannot show how much units differ.
REFERENCE_UNITS = 6
#: A reference is short if its eight lowest cosines hold this fraction of its variance,
#: and it has fewer effective rows than this.
REFERENCE_SLOW_VARIANCE, REFERENCE_EFFECTIVE_ROWS = 0.3, 20
#: With fewer runs of events, a reference cannot show how long they get.
MIN_REFERENCE_RUNS = 5


def diagnose_reference(stream: Stream, reference: Reference) -> None:
    """Warn of whatever makes the reference a poor guide to later rows."""
    layout = stream.layout
    if layout.units is not None:
        warning = _check_units(layout.only(reference.used(stream.rows)))
    elif sign := panel_sign(layout, [stream.variable(stream.rows.values)]):
        warning = panel_warning(sign)
    else:
        warning = _check_columns(stream, reference)
    if warning:
        warn(str(warning), type(warning))


def _check_units(layout: Layout) -> Warning | None:
    if layout.n_units >= REFERENCE_UNITS:
        return None
    return ResolutionWarning(
        f"The reference has {layout.n_units} units, too few to show how much units "
        f"differ. Use at least {REFERENCE_UNITS}."
    )


def _check_columns(stream: Stream, reference: Reference) -> Warning | None:
    n = int(reference.used(stream.rows).sum())
    if n < SHORT_SERIES:
        return SerialDependenceWarning(
            f"A reference of {n} rows is too short to show their autocorrelation, "
            "so the p-values may be far off. Use a longer one."
        )
    drifting, counts, variable = [], {}, stream.variable(stream.rows.values)
    for j, found in enumerate(reference.columns):
        kept = reference.rows_for(
            reference.maps[len(reference.tables) + j], stream.rows
        )
        n, column = int(kept.sum()), variable.column(j).take(kept)
        if found.keeps_season or n < SHORT_SERIES or not column.varies[0]:
            continue
        name, rows = f"column {variable.columns[j]!r}", slice(0, n)
        kernel = BoundKernel(KernelChoice(), column).build_default()
        powers = [cosine_power(kernel, rows), *_power_of_values(column)]
        if any(map(drifts, powers)):
            drifting.append(name)
        # A fast cycle's autocorrelation never fades, but the reference has many turns.
        elif powers[0][1:9].sum() > REFERENCE_SLOW_VARIANCE:
            count = n / autocorrelation_time(kernel, rows)
            if count < REFERENCE_EFFECTIVE_ROWS:
                counts[name] = count
    if drifting:
        return NonStationarityWarning(
            f"The reference itself drifts, in {joined(drifting)}. The detector will "
            "take such drift for chance, so it can miss a large change, and may yet "
            "raise false alarms. Fit on a steady stretch, which ChangePointTest "
            "can find."
        )
    if counts:
        return SerialDependenceWarning(
            f"The reference is short for its autocorrelation: {joined(counts)} holds "
            f"only about {min(counts.values()):.0f} independent observations, so the "
            "p-values may be far off. Use a longer reference."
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


def check_episodes(
    reference: Reference, drifted: Iterable[Rows], columns: Sequence, level: float
) -> None:
    """Warn if a batch would not have drifted, had each run of events been one row.

    ``drifted`` has the rows of each batch that drifted at this level. A usual run and a
    new kind of episode then look alike, and only the user can tell them apart. With
    units, the events of one unit are a run.
    """
    runs = [_runs(reference.baseline_of(j)) for j in range(len(columns))]
    with_few_runs = [j for j, k in enumerate(runs) if k < MIN_REFERENCE_RUNS]
    if not with_few_runs:
        return
    for rows in drifted:
        repeats = {j: _repeats(reference, j, rows) for j in with_few_runs}
        kept = ~np.any(list(repeats.values()), axis=0)
        if kept.all():
            continue
        if compare_window(kept, reference, rows).pvalue.value > level:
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


def _repeats(reference: Reference, j: int, rows: Rows) -> Array:
    """Whether each row of column j is a rare event, and not the first of its run."""
    k = len(reference.tables) + j
    repeats = reference.rows_for(reference.maps[k], rows).copy()
    if not repeats.any():
        return repeats
    sample = reference.maps[k].sample(rows, repeats)
    gaps = reference.reader(k, sample)(slice(None)) - reference.baselines[k].mean
    distances = np.square(gaps).sum(axis=1)
    is_event = (distances > distances.mean()) & is_sparse(distances)
    runs = np.cumsum(~is_event) if sample.units is None else sample.units
    events = np.flatnonzero(is_event)
    is_event[events[np.unique(runs[events], return_index=True)[1]]] = False
    repeats[repeats] = is_event
    return repeats
