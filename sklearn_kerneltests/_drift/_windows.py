"""Rows with gaps, as a reference or as windows of a stream."""

import numpy as np

from .._inputs import Layout
from .._nulls import PValue
from .._runtime import Array, warn
from ..exceptions import KernelTestWarning
from ._reference import Reference, Verdict, judge_batch

FEWEST_ROWS, _FEWEST_UNITS = 8, 3


def check_reference(layout: Layout) -> None:
    if layout.n_rows < FEWEST_ROWS:
        raise ValueError(
            f"Only {layout.n_rows} rows of X have no missing value, and a reference "
            f"needs at least {FEWEST_ROWS}. Drop the columns that are mostly missing."
        )
    if layout.units is not None and layout.n_units < _FEWEST_UNITS:
        raise ValueError(
            f"groups has {layout.n_units} unit(s), and it takes at least "
            f"{_FEWEST_UNITS} to show how much units differ. Fit a detector to each, "
            "without groups."
        )


def judge_window(
    rows: slice, reference: Reference, values: Array, units: Array | None, kept: Array
) -> Verdict:
    own = kept[rows]
    if not own.any():
        width = values.shape[1]
        return Verdict(0.0, PValue(1.0), np.ones(width), np.arange(width))
    return judge_batch(
        reference, values[rows][own], None if units is None else units[rows][own]
    )


def check_missing(kept: Array, windows: list[slice], usual: float) -> None:
    """Warn of windows that keep no row, or under half of the usual share of them."""

    def is_thin(own: Array) -> bool:
        expected = usual * len(own)
        return not own.any() or own.sum() < min(expected / 2, expected - 5)

    thin = [rows.start for rows in windows if is_thin(kept[rows])]
    if thin:
        warn(
            f"{len(thin)} batch(es), the first from row {thin[0]}, have missing "
            "values in far more rows than the reference. Those rows were left out, so "
            "a drift could be missed. Look for a column that stopped coming.",
            KernelTestWarning,
        )


def check_rest(verdict: Verdict, start: int, level: float) -> None:
    """Warn if the rows that fill no window have drifted."""
    if verdict.pvalue.value <= level:
        warn(
            f"The last rows, from row {start} on, have drifted, but fill no window and "
            "so are not in the scan. Call test on them.",
            KernelTestWarning,
        )
