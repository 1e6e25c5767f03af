"""Errors and warnings about rows and columns that the detector could not test."""

from collections.abc import Sequence

import numpy as np

from .._constants import thresholds, tuning
from .._data.layout import most_missing
from .._report.words import column_in_words, joined
from .._utils.arrays import Array
from .._utils.validation import warn
from ..exceptions import KernelTestWarning
from .compare import BatchResult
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
    if rows.units is None or kept.sum() < tuning.MIN_REFERENCE_ROWS:
        raise ValueError(
            f"Only {kept.sum()} rows of X have no missing value, and a reference needs "
            f"at least {tuning.MIN_REFERENCE_ROWS}."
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
            f"{tuning.MIN_REFERENCE_ROWS}, from {FEWEST_UNITS} units if there are "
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
            "reference that has them, or with a shorter season."
        )
    raise ValueError(
        "Every row of X has a missing value, so nothing is left to test."
        f"{most_missing([stream.variable(rows.raw)])} Restore the values, or fit with "
        "nan_policy='include', which tests whether they are missing."
    )


def check_unseen(stream: Stream) -> None:
    is_unseen = stream.is_unseen
    if is_unseen.mean() > thresholds.MAX_UNSEEN:
        warn(
            f"{is_unseen.sum():,} rows, first row {is_unseen.argmax()}, are {_UNSEEN}. "
            "They were left out. Fit on a reference that has them, or with a shorter "
            "season.",
            KernelTestWarning,
        )


def check_missing(
    reference: Reference,
    stream: Stream,
    windows: Sequence[slice],
    results: Sequence[BatchResult],
    level: float,
    starts: Sequence[str] = (),
) -> None:
    """Warn of a column that a window lacks wholly; or far more than usual, unless the
    p-value shows that. ``starts`` has each window's in words, if they are a scan's.
    """
    rows, columns = stream.rows, stream.schema.columns
    if rows.are_all_complete:
        return
    is_seen, overall = ~stream.is_unseen, reference.kept_shares
    have = np.column_stack(
        [rows.have(j if reference.by_column else None) for j in range(len(columns))]
    )
    absent: dict[int, Array] = {}
    thin: dict[int, Array] = {}
    for k, (window, result) in enumerate(zip(windows, results)):
        n, counts = is_seen[window].sum(), have[window].sum(axis=0)
        usual = overall
        if stream.season and rows.terms:
            excess = stream.season.excess_missing(rows.terms.take(window))
            usual = (overall - (excess if reference.by_column else excess.max())).clip(
                0, 1
            )
        is_absent = np.asarray(
            rows.is_missing[window].all(axis=0) & (2 * usual >= overall)
        )
        is_absent[reference.untested] = False
        is_thin = _is_thin(counts, n, usual) & (2 * usual >= overall) & ~is_absent
        if reference.gap_runs is not None:
            is_thin &= result.column_pvalues > level
        if not reference.by_column:  # Each column then has the complete rows.
            lacking = rows.is_missing[window].sum(axis=0)
            is_thin &= (lacking == lacking.max()) & ~is_absent.any()
        if is_absent.any():
            absent[k] = np.flatnonzero(is_absent)
        if is_thin.any():
            thin[k] = np.flatnonzero(is_thin & rows.is_missing[window].any(axis=0))
    remedy = (
        "That is a change in itself, which the p-value does not show; a detector with "
        "nan_policy='include' tests for it."
    )
    if absent:
        names = _named(np.unique(np.concatenate(list(absent.values()))), columns)
        sentences = [
            f"In {_where(list(absent), starts)}, far more rows have a missing value "
            f"than in the reference: there is no value at all of {names}."
        ]
        has_others = max(map(len, absent.values())) < len(columns)
        if has_others and reference.by_column:
            sentences.append("The other columns were tested.")
        elif has_others:
            sentences.append("No row there is complete, so no value was tested.")
        sentences += [remedy] * (reference.gap_runs is None)
        warn(" ".join(sentences), KernelTestWarning)
    if thin:
        if reference.gap_runs is not None:
            remedy = "The reference has such gaps too, so that may be chance."
        names = _named(next(iter(thin.values())), columns) or "groups"
        warn(
            f"In {_where(list(thin), starts)}, far more rows have a missing value than "
            f"in the reference, most of all in {names}. {remedy}",
            KernelTestWarning,
        )


def _is_thin(counts: Array, n: int, usual: Array) -> Array:
    """Whether so many of n rows are far less than the usual share."""
    expected = usual * n
    spread = np.sqrt(usual * (1 - usual) * n)
    allowed = np.maximum(thresholds.MAX_MISSING_EXCESS * n, 4 * spread)
    least = np.minimum(np.maximum(expected / 2, expected - allowed), expected - 5)
    return np.asarray((counts < least) | ((counts == 0) & (expected >= 1)))


def _where(windows: list[int], starts: Sequence[str]) -> str:
    if len(starts) < 2:
        return "this batch"
    return f"{len(windows):,} of the windows, first the one from {starts[windows[0]]}"


def _named(positions: Sequence[int] | Array, columns: Sequence) -> str:
    return joined([column_in_words(columns[j]) for j in positions])
