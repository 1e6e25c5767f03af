"""A reference that cannot show how much new rows will vary by chance."""

import numpy as np
from scipy import fft

from .._inputs import Layout, Variable, time_indexes
from .._kernels import BoundKernel, KernelChoice, scaled_columns
from .._runtime import Array, warn
from .._statistics import cosine_power, memory_length
from ..exceptions import (
    NonStationarityWarning,
    ResolutionWarning,
    SerialDependenceWarning,
)
from ._case import listed
from ._drift import changes_level, drifts
from ._panel import panel_in_index

# Fewer rows or units than these cannot show a memory or a spread at all.
_FEW_ROWS, _FEW_UNITS = 30, 6
# A series is short against its memory if it has this share of its variation in its
# eight slowest oscillations, and fewer independent observations than this
# (benchmarks/drift.py alarms).
_SLOW_SHARE, _FEW_OBSERVATIONS = 0.3, 20


def diagnose_reference(variable: Variable, layout: Layout) -> None:
    """Warn of whatever makes the reference a poor guide to later rows."""
    if layout.units is not None:
        found = [_check_units(layout)]
    else:
        found = [_check_index(layout), _check_columns(variable)]
    for warning in filter(None, found):
        warn(str(warning), type(warning))


def _check_units(layout: Layout) -> Warning | None:
    if layout.n_units >= _FEW_UNITS:
        return None
    return ResolutionWarning(
        f"The reference has {layout.n_units} units, too few to show how much units "
        f"differ. Use at least {_FEW_UNITS}, or fit a detector to each, without groups."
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
                "memory, so batches in time order will raise false alarms. Use "
                "sort_index()."
            )
    return None


def _check_columns(variable: Variable) -> Warning | None:
    n = len(variable)
    if n < _FEW_ROWS:
        return SerialDependenceWarning(
            f"A reference of {n} rows is too short to show whether they have memory, "
            "so the p-values may be far off. Use a longer one."
        )
    drifting, counts, rows = [], {}, slice(0, n)
    for j in np.flatnonzero(variable.varies).tolist():
        name = f"column {variable.columns[j]!r}"
        kernel = BoundKernel(KernelChoice(), variable.column(j)).build_default()
        powers = [cosine_power(kernel, rows), *_power_of_values(variable.column(j))]
        if any(drifts(power) or changes_level(power) for power in powers):
            drifting.append(name)
        # A fast cycle is remembered for ever, but the reference shows it many times.
        elif powers[0][1:9].sum() > _SLOW_SHARE:
            count = n / memory_length(kernel, rows)
            if count < _FEW_OBSERVATIONS:
                counts[name] = count
    if drifting:
        return NonStationarityWarning(
            f"The reference itself drifts, in {listed(drifting)}, or is too short for "
            "how slowly it varies. The detector will take such drift for chance, so it "
            "can miss a large change, and may yet raise false alarms. Drop ids and "
            "counters. For a season, subtract the reference's mean for each month or "
            "weekday. Otherwise use a longer reference, or monitor differences."
        )
    if counts:
        return SerialDependenceWarning(
            f"The reference is short against its memory: {listed(counts)} holds only "
            f"about {min(counts.values()):.0f} independent observations, so the "
            "p-values may be far off. Use a longer reference, or monitor differences."
        )
    return None


def _power_of_values(column: Variable) -> list[Array]:
    """For numbers, the share of their own variation in each cosine. A change of level
    shows better there than in the kernel, which sees a change of spread too.
    """
    numbers = [
        v.values[:, 0] for v in scaled_columns(column).values() if not v.is_label[0]
    ]
    powers = [np.square(fft.dct(x - x.mean(), norm="ortho")) for x in numbers]
    return [power / power.sum() for power in powers]
