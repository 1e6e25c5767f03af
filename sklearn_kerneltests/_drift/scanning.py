"""A scan: the test of each window of a stream, corrected for their number."""

import sys
from typing import Any

import numpy as np

from .._data.dates import Dates, date_in_words
from .._data.layout import rows_as_passed
from .._nulls.multiple_testing import adjust
from .._report.record import Record
from .._utils.parallel import map_batches
from .changes import Profiler, telling_columns, window_change
from .compare import compare_window
from .diagnostics import check_episodes
from .inconclusive import check_windows
from .left_out import check_missing, check_unseen
from .reading import Stream
from .reference import Reference
from .results import DriftScan
from .rows import Rows
from .windows import Windows


def scan_windows(
    reference: Reference,
    stream: Stream,
    rows: Rows,
    windows: Windows,
    window: Any,
    profiler: Profiler,
    record: Record,
) -> DriftScan:
    """``rows`` are the stream's, as the reference takes them, and ``window`` is the
    user's argument. It adds to the record what a summary says.
    """
    columns, alpha = stream.schema.columns, record.level
    has_rows = windows.stops > windows.starts
    slices = [part for part in windows.slices if part.stop > part.start]
    starts = [windows.start_in_words(k) for k in np.flatnonzero(has_rows).tolist()]
    if not slices:
        raise ValueError(
            "No window holds a row. Pass a longer window, or a shorter step."
        )
    results = list(
        map_batches(compare_window, slices, reference, rows, label="windows")
    )
    level = alpha / len(results)
    check_unseen(stream)
    check_missing(reference, stream, slices)
    doubtful = check_windows(reference, slices, results, starts, columns, alpha)
    drifted = (s for s, result in zip(slices, results) if result.pvalue.value <= level)
    check_episodes(reference, map(rows.take, drifted), columns, level)

    def of_each(values: list, empty: Any) -> list:
        """With an entry for the empty windows too."""
        found = iter(values)
        return [next(found) if is_tested else empty for is_tested in has_rows]

    pvalues = np.array(of_each([result.pvalue.value for result in results], np.nan))
    nothing = np.full(len(columns), np.nan)
    by_column = np.array(of_each([r.column_pvalues for r in results], nothing)).T
    n_used = np.append(0, reference.used(rows).cumsum())
    record.inconclusive = of_each(list(map(bool, doubtful)), False)
    if reference.profile is not None:
        changes = [
            window_change(reference.profile, profiler, part, j, columns)
            for part, j in zip(slices, telling_columns(results, doubtful, level))
        ]
        record.changes = of_each(changes, None)
    if windows.opens is not None:
        record.dates = list(map(date_in_words, windows.opens))
    scan = DriftScan(
        starts=rows_as_passed(stream.layout, windows.starts.clip(max=len(rows) - 1)),
        window=int(window) if windows.closes is None else window,
        pvalues=pvalues,
        adjusted_pvalues=adjust(pvalues, "bonferroni", len(results)),
        column_pvalues=dict(
            zip(columns, adjust(by_column, "bonferroni", len(results)))
        ),
        alpha=alpha,
        n_rows=n_used[windows.stops] - n_used[windows.starts],
    )
    if windows.opens is not None and windows.closes is not None:
        scan.periods = np.column_stack([windows.opens, windows.closes])
    if scan.first_alarm is not None and stream.dates:
        first = windows.starts[np.argmax(scan.adjusted_pvalues <= alpha)]
        scan.first_alarm_time = _date_of(stream, stream.dates, first)
    return scan


def _date_of(stream: Stream, dates: Dates, row: int) -> Any:
    """Of the type that the stream's own library has."""
    if np.isnat(dates.local[row]):
        return None
    date, is_pandas = dates.at(row), stream.table.library == "pandas"
    return sys.modules["pandas"].Timestamp(date) if is_pandas else date
