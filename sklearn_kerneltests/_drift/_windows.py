"""Rows with gaps, as a reference or as windows of a stream."""

import numpy as np

from .._inputs import Layout, Variable, most_missing
from .._nulls import PValue
from .._runtime import Array, warn
from ..exceptions import KernelTestWarning
from ._reference import Reference, Verdict, judge_batch

FEWEST_ROWS, _FEWEST_UNITS = 8, 3
# Gaps come in runs, so this share of a batch may be lost beyond the usual, unremarked.
_MOST_LOST = 0.25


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


def check_missing(
    values: Array, kept: Array, windows: list[slice], usual: float, columns: list
) -> None:
    """Warn of windows that keep no row, or far less than the usual share of them."""

    def is_thin(own: Array) -> bool:
        expected, spread = usual * len(own), (usual * (1 - usual) * len(own)) ** 0.5
        least = max(expected / 2, expected - max(_MOST_LOST * len(own), 4 * spread))
        return not own.any() or own.sum() < min(least, expected - 5)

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


def check_rest(verdict: Verdict, start: int, level: float) -> None:
    """Warn if the rows that fill no window have drifted."""
    if verdict.pvalue.value <= level:
        warn(
            f"The last rows, from row {start} on, have drifted, but fill no window and "
            "so are not in the scan. Call test on them.",
            KernelTestWarning,
        )
