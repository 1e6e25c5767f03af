"""Errors and warnings about rows and columns that the detector could not test."""

from collections.abc import Sequence

import numpy as np

from .._data.layout import most_missing
from .._pipeline.parts import MIN_REFERENCE_ROWS
from .._pipeline.seasons import MAX_UNSEEN
from .._report.words import column_in_words, joined
from .._utils.arrays import Array
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .fitting import FEWEST_UNITS, are_enough
from .reading import Stream
from .reference import Reference

_UNSEEN = (
    "at points of the season's cycle that the reference never had, such as other hours "
    "or weekdays"
)


def require_reference(stream: Stream, *, by_column: bool) -> None:
    """Some column must have enough rows."""
    rows, width = stream.rows, len(stream.schema.columns)
    each = [rows.have(j) for j in range(width)] if by_column else [rows.is_complete]
    if any(are_enough(kept, rows.units) for kept in each):
        return
    kept = max(each, key=np.count_nonzero)
    if rows.units is None or kept.sum() < MIN_REFERENCE_ROWS:
        raise ValueError(
            f"Only {kept.sum()} rows of X have no missing value, and a reference needs "
            f"at least {MIN_REFERENCE_ROWS}."
            f"{most_missing([stream.variable(rows.raw)])} Drop the columns that are "
            "mostly missing."
        )
    raise ValueError(
        f"groups has {len(np.unique(rows.units[kept]))} unit(s), and it takes at least "
        f"{FEWEST_UNITS} to show how much units differ. Fit a detector to each, "
        "without groups."
    )


def check_untested(reference: Reference, columns: Sequence) -> None:
    if reference.untested:
        warn(
            "The reference has too few values of "
            f"{_named(reference.untested, columns)} to test later ones: it takes "
            f"{MIN_REFERENCE_ROWS}, from {FEWEST_UNITS} units if there are "
            "groups. The other columns are tested.",
            KernelTestWarning,
        )


def require_batch(reference: Reference, stream: Stream) -> None:
    rows = stream.rows
    if reference.used(rows).any():
        return
    if stream.is_unseen.all():
        raise ValueError(
            f"Every row of X is {_UNSEEN}, so nothing is left to test. Fit on a "
            "reference that has them."
        )
    raise ValueError(
        "Every row of X has a missing value, so nothing is left to test."
        f"{most_missing([stream.variable(rows.raw)])} Restore the values, or fit with "
        "nan_policy='include', which tests whether they are missing."
    )


def check_unseen(stream: Stream) -> None:
    is_unseen = stream.is_unseen
    if is_unseen.mean() > MAX_UNSEEN:
        warn(
            f"{is_unseen.sum():,} rows, first row {is_unseen.argmax()}, are {_UNSEEN}. "
            "They were left out. Fit on a reference that has them.",
            KernelTestWarning,
        )


def check_missing(
    reference: Reference, stream: Stream, windows: Sequence[slice]
) -> None:
    """Warn of a column that a window lacks wholly, unless its gaps are tested."""
    rows = stream.rows
    if rows.are_all_complete or reference.gap_runs is not None:
        return
    is_absent = np.any([rows.is_missing[part].all(axis=0) for part in windows], axis=0)
    is_absent[reference.untested] = False
    if is_absent.any():
        warn(
            f"{'A window' if len(windows) > 1 else 'This batch'} has no value at all "
            f"of {_named(np.flatnonzero(is_absent), stream.schema.columns)}. That is a "
            "change in itself, which the p-value does not show. Fit with the default "
            "nan_policy, which tests for it.",
            KernelTestWarning,
        )


def _named(positions: Sequence[int] | Array, columns: Sequence) -> str:
    return joined([column_in_words(columns[j]) for j in positions])
