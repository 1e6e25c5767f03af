"""The windows of a scan: so many rows each, or periods of the calendar."""

import datetime
import importlib
import re
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from .._data.dates import Dates, date_in_words, require_dates
from .._utils.arrays import Array
from .._utils.validation import check_integer

_DAY = datetime.timedelta(days=1)
_SHORTEST, _LONGEST = datetime.timedelta(microseconds=1), 36_525 * _DAY
# The months in a period, by the first letter of its name in pandas.
_MONTHS = {"M": 1, "Q": 3, "Y": 12, "A": 12}
# Beyond so many, there may be no more windows than rows.
_MOST_WINDOWS = 100_000
# Pandas knows these as periods, but from version 3 on not as offsets.
_PERIOD = re.compile(r"\d*[MQY](-[A-Z]{3})?")
_EXAMPLES = (
    "a number of rows, or a duration or a period such as '6h', '7D', 'W' or 'MS'"
)


class Windows(NamedTuple):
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
        """Whether each row of the stream is in a window."""
        edges = np.bincount(self.starts, minlength=n_rows + 1)
        edges -= np.bincount(self.stops, minlength=n_rows + 1)
        return np.asarray(edges.cumsum()[:-1] > 0)

    def start_in_words(self, k: int) -> str:
        if self.closes is None or self.opens is None:
            return f"row {self.starts[k]}"
        return date_in_words(self.opens[k])


def are_counts(window: Any, step: Any) -> bool:
    """Whether the arguments of ``scan`` count rows."""
    is_count = [
        isinstance(size, Number | None) and not isinstance(size, np.timedelta64)
        for size in (window, window if step is None else step)
    ]
    if is_count[0] != is_count[1]:
        raise TypeError(
            "window and step must both count rows, or both be durations or periods; "
            f"got window={window!r} and step={step!r}."
        )
    return is_count[0]


def windows_of_rows(
    n_rows: int, window: Any, step: Any, dates: Dates | None
) -> Windows:
    """If rows are left after the last full window, a shorter one takes them."""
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
    """As pandas resamples: from the midnight before the first row, or from the start of
    its period. The last window holds the last row, and so may not be full.

    Whole days follow the local clock, and shorter durations the time that passes.
    """
    dates = require_dates(dates, f"window={window!r}")
    length = _period(window, "window")
    stride = length if step is None else _period(step, "step")
    are_days = not any(_is_duration(size) and size % _DAY for size in (length, stride))
    clock = dates.local if are_days else dates.instants
    times = np.maximum.accumulate(clock) + (dates.local[0] - clock[0])
    most = max(_MOST_WINDOWS, len(times))
    if (times[-1] - times[0]).item() / _usual_length(stride) > most:
        raise ValueError(
            f"There would be over {most:,} windows for {len(times):,} rows, most of "
            "them empty. Pass a longer window and step, and look for stray dates."
        )
    edges = _edges(stride, times[0], times[-1])
    opens = edges[:-1]
    closes = edges[1:] if stride == length else _after(opens, length)
    ends = np.array([opens, closes])[:, : np.count_nonzero(closes <= times[-1]) + 1]
    starts, stops = positions = np.asarray(times.searchsorted(ends))
    opens, closes = ends + (dates.local - times)[positions.clip(max=len(times) - 1)]
    return Windows(starts, stops, opens, closes)


def _edges(period: Any, first: Any, last: Any) -> Array:
    """When each period opens, from that of the first date to beyond the last."""
    if _is_duration(period):
        step = np.timedelta64(period)
        start = first - (first - first.astype("M8[D]")) % step
        return np.asarray(start + step * np.arange((last - start) // step + 2))
    pandas = importlib.import_module("pandas")
    day, end = pandas.Timestamp(first).normalize(), pandas.Timestamp(last) + 2 * period
    # As resample does. Periods that are named by their last day close a day later.
    is_plain = type(period) is pandas.DateOffset
    by_end = not is_plain and pandas.Grouper(freq=period).closed == "right"
    start = day - period if by_end else period.rollback(day)
    return np.array(
        pandas.date_range(start, end, freq=period) + by_end * _DAY, "M8[us]"
    )


def _after(opens: Array, period: Any) -> Array:
    """When windows of that length close, wherever in the period they open."""
    if _is_duration(period):
        return np.asarray(opens + np.timedelta64(period))
    pandas = importlib.import_module("pandas")
    dates = pandas.DatetimeIndex(opens)
    if months := _MONTHS.get(period.freqstr.lstrip("0123456789CB")[:1]):
        return np.array(dates + pandas.DateOffset(months=months * period.n), "M8[us]")
    # Any other window is as long as the period in which it opens.
    starts = map(period.rollback, dates)
    return np.array([d + (s + period - s) for d, s in zip(dates, starts)], "M8[us]")


def _is_duration(period: Any) -> bool:
    """Otherwise it is an offset of pandas."""
    return isinstance(period, datetime.timedelta)


def _usual_length(period: Any) -> Any:
    """That of the second period after some date, as the first may be cut short."""
    date = datetime.datetime(2000, 1, 1) + period
    return date + period - date


def _period(size: Any, name: str) -> Any:
    """A ``timedelta``, or an offset of pandas."""
    try:
        if isinstance(size, np.timedelta64) and np.datetime_data(size)[0] not in "MY":
            size = _SHORTEST * float(size / np.timedelta64(_SHORTEST))
        period = size if _is_duration(size) else _from_pandas(size)
        if _SHORTEST <= _usual_length(period) <= _LONGEST:
            return period
    except (ArithmeticError, NotImplementedError, TypeError, ValueError):
        pass
    raise ValueError(
        f"{name} must be {_EXAMPLES}, from a microsecond to a century; got {size!r}."
    )


def _from_pandas(size: Any) -> Any:
    try:
        pandas = importlib.import_module("pandas")
    except ImportError:
        raise ImportError(
            f"A window or step of {size!r} is read by pandas. Install it, or pass a "
            "datetime.timedelta."
        ) from None
    if isinstance(size, str) and _PERIOD.fullmatch(size):
        return pandas.PeriodDtype(size).freq
    try:
        offset = pandas.tseries.frequencies.to_offset(size)
    except ValueError:  # Such as "2 days".
        return pandas.Timedelta(size).to_pytimedelta()
    if isinstance(offset, pandas.offsets.Day | pandas.offsets.Tick):
        return offset.nanos // 1000 * _SHORTEST
    return offset
