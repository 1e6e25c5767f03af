"""The windows of a scan: so many rows each, or periods of the calendar.

Windows of time are cut as pandas' ``resample`` cuts them. Periods such as months come
from ``pandas.date_range``. A plain duration needs no pandas, which is optional.
"""

import re
import sys
from contextlib import suppress
from datetime import datetime, timedelta
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._data.dates import Dates, date_in_words, require_dates
from .._utils.arrays import Array
from .._utils.validation import check_integer

# Beyond so many, there may be no more windows than rows.
_MOST_WINDOWS = 100_000
# The months in a period, by the first letter of its name in pandas.
_MONTHS = {"M": 1, "Q": 3, "Y": 12, "A": 12}


class Windows(NamedTuple):
    """The windows of a scan, as arrays with an entry for each."""

    #: Each has the rows from its start up to its stop, which may be none.
    starts: Array
    stops: Array
    #: If the rows have dates: each one's first by the local clock.
    opens: Array | None = None
    #: For periods of the calendar: the date at which each is over.
    closes: Array | None = None

    @property
    def slices(self) -> list[slice]:
        return list(map(slice, self.starts.tolist(), self.stops.tolist()))

    def cover(self, n_rows: int) -> Array:
        """Return whether each row of the stream is in a window."""
        edges = np.bincount(self.starts, minlength=n_rows + 1)
        edges -= np.bincount(self.stops, minlength=n_rows + 1)
        return np.asarray(edges.cumsum()[:-1] > 0)

    def start_in_words(self, k: int) -> str:
        if self.closes is None or self.opens is None:
            return f"row {self.starts[k]}"
        return date_in_words(self.opens[k])


def are_counts(window: Any, step: Any) -> bool:
    """Return whether the arguments of ``scan`` count rows."""
    sizes = [window] if step is None else [window, step]
    # NumPy's durations are numbers too.
    found = {isinstance(x, Number) and not isinstance(x, np.timedelta64) for x in sizes}
    if len(found) > 1:
        raise TypeError(f"window and step must both count rows, or neither: {sizes}.")
    return found.pop()


def windows_of_rows(
    n_rows: int, window: Any, step: Any, dates: Dates | None
) -> Windows:
    """Return windows of ``window`` rows that start ``step`` rows apart. If rows are
    left after the last full window, a shorter one takes them.
    """
    window = check_integer(window, "window", 1)
    step = window if step is None else check_integer(step, "step, if not None,", 1)
    if window > n_rows:
        raise ValueError(
            f"window={window} is longer than the stream of {n_rows} rows. "
            "Pass a shorter window, or call test on all the rows."
        )
    starts = np.arange(0, min(n_rows - window + step, n_rows), step)
    opens = dates.local[starts] if dates else None
    return Windows(starts, np.minimum(starts + window, n_rows), opens)


def calendar_windows(window: Any, step: Any, dates: Dates | None) -> Windows:
    """Return windows of time, from the midnight before the first row, or from the start
    of its period. The last window holds the last row, and so may not be full.

    Whole days follow the local clock, and shorter durations the time that passes.
    """
    dates = require_dates(dates, f"window={window!r}")
    length = read_period(window, "window")
    stride = length if step is None else read_period(step, "step")
    durations = [p for p in (length, stride) if isinstance(p, timedelta)]
    is_timed = any(duration % timedelta(1) for duration in durations)
    clock = dates.instants if is_timed else dates.local
    times = np.maximum.accumulate(clock) + (dates.local[0] - clock[0])
    count = (times[-1] - times[0]).item() / usual_length(stride)
    if count > max(_MOST_WINDOWS, len(times)):
        raise ValueError(
            f"There would be {count:,.0f} windows for {len(times):,} rows, most of "
            "them empty. Pass a longer window and step, and look for stray dates."
        )
    edges = _edges(stride, times[0], times[-1])
    closes = edges[1:] if stride == length else _after(edges[:-1], length)
    ends = np.array([edges[:-1], closes])[:, : np.sum(closes <= times[-1]) + 1]
    rows = np.asarray(times.searchsorted(ends))
    return Windows(*rows, *(ends + (dates.local - times).take(rows, mode="clip")))


def _edges(period: Any, first: Any, last: Any) -> Array:
    """Return the date at which each period opens, from that of the first date to beyond
    the last.
    """
    if isinstance(period, timedelta):
        step = np.timedelta64(period)
        start = first - (first - first.astype("M8[D]")) % step
        return np.arange(start, last + 2 * step, step)
    pandas = sys.modules["pandas"]
    day, end = pandas.Timestamp(first).normalize(), pandas.Timestamp(last) + 2 * period
    # Periods that are named by their last day close a day later.
    is_plain = type(period) is pandas.DateOffset
    by_end = not is_plain and pandas.Grouper(freq=period).closed == "right"
    start = day - period if by_end else period.rollback(day)
    names = pandas.date_range(start, end, freq=period)
    return np.array(names + timedelta(by_end), "M8[us]")


def _after(opens: Array, period: Any) -> Array:
    """Return the dates at which windows of that length close, wherever in the period
    they open.
    """
    if isinstance(period, timedelta):
        return np.asarray(opens + np.timedelta64(period))
    pandas = sys.modules["pandas"]
    dates = pandas.DatetimeIndex(opens)
    if months := _MONTHS.get(period.freqstr.lstrip("0123456789CB")[:1]):
        return np.array(dates + pandas.DateOffset(months=months * period.n), "M8[us]")
    # Any other window is as long as the period in which it opens.
    starts = map(period.rollback, dates)
    return np.array([d + (s + period - s) for d, s in zip(dates, starts)], "M8[us]")


def usual_length(period: Any) -> Any:
    """Return the length of the second period after some date, as the first may be
    short.
    """
    date = datetime(2000, 1, 1) + period
    return date + period - date


def read_period(size: Any, name: str) -> Any:
    """Return the argument of that name as a ``timedelta``, or as an offset of
    pandas.
    """
    with suppress(ArithmeticError, NotImplementedError, TypeError, ValueError):
        period = size
        if isinstance(size, np.timedelta64):
            period = timedelta(seconds=float(size / np.timedelta64(1, "s")))
        elif not isinstance(size, timedelta):
            period = _from_pandas(size)
        if timedelta.resolution <= usual_length(period) <= timedelta(days=36_525):
            return period
    raise ValueError(
        f"{name} must be a number of rows, or a duration or a period such as '6h', "
        f"'7D', 'W' or 'MS', from a microsecond to a century; got {size!r}."
    )


def _from_pandas(size: Any) -> Any:
    """Parse text or an offset as pandas does. A fixed length becomes a
    ``timedelta``.
    """
    try:
        import pandas
    except ImportError:
        raise ImportError(
            f"{size!r} needs pandas. Install it, or pass a timedelta."
        ) from None
    # pandas knows these as periods, but from version 3 on not as offsets.
    if re.fullmatch(r"\d*[MQY](-[A-Z]{3})?", str(size)):
        return pandas.PeriodDtype(size).freq
    try:
        offset = pandas.tseries.frequencies.to_offset(size)
    except ValueError:  # Such as "2 days".
        return pandas.Timedelta(size).to_pytimedelta()
    is_fixed = isinstance(offset, pandas.offsets.Day | pandas.offsets.Tick)
    return timedelta(microseconds=offset.nanos // 1000) if is_fixed else offset
